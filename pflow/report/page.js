"use strict";
// Tables arrive as JSON columns. A column with `words` holds indices into that sorted list; its words are numbers with
// units if it has `amounts`, and with `links` each word opens a card. Whatever comes from a file is set as text.
const PAGE = 25, SHORT_PAGE = 8, LONG = 36; // rows, and the characters from which a cell may be folded

function add(parent, tag, text, className) {
  const element = parent.appendChild(document.createElement(tag));
  if (text !== undefined) element.textContent = text;
  if (className) element.className = className;
  return element;
}

const dataOf = (element) => JSON.parse(element.querySelector("script").textContent);

async function unpacked(element) {
  const script = element.querySelector("script");
  if (script.type === "application/json") return dataOf(element);
  const packed = atob(script.textContent), bytes = new Uint8Array(packed.length).map((_, k) => packed.charCodeAt(k));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"))).json();
}

const allRows = (columns) => Array.from(columns[0].cells.keys());
const isText = (column) => column.words && !column.amounts;
const linkOf = (column, row) => column.links?.[column.cells[row]];

function shown(column, row) {
  const cell = column.cells[row];
  if (column.words) return column.words[cell];
  if (cell === null) return "–";
  if (column.whole) return String(cell);
  const size = Math.abs(cell);
  if (size > 0 && column.largest < 1e-3) return cell.toExponential(1);
  return cell.toFixed(column.largest >= 100 && !column.mixed ? 2 : 4).replace(/^-(?=[0.]+$)/, "");
}

// What a column is sorted and compared by: a number for each row, or null.
function valuesOf(column) {
  if (!column.amounts) return column.cells;
  const numbers = column.words.map((word) => parseFloat(word.replaceAll(",", "").replace(/^[^-\d]+/, "")));
  return column.cells.map((cell) => (Number.isNaN(numbers[cell]) ? null : numbers[cell]));
}

// A test of a row, from a filter's text: a comparison, or a part of the cell's text.
function matcher(column, text) {
  const [, sign, rest] = text.trim().toLowerCase().match(/^(<=|>=|!=|<|>|=)?\s*(.*)$/);
  if (rest === "") return () => true;
  if (isText(column) || (column.amounts && !sign)) {
    const fits = column.words.map((word) =>
      sign === "=" || sign === "!=" ? (word.toLowerCase() === rest) === (sign === "=") : word.toLowerCase().includes(rest));
    return (row) => fits[column.cells[row]];
  }
  const bound = parseFloat(column.amounts ? rest.replace(/(?<=[1-9]\d*),(?=\d{3}\b)/g, "").replace(",", ".") : rest.replace(",", "."));
  const compare = {
    "<": (x) => x < bound, "<=": (x) => x <= bound, ">": (x) => x > bound, ">=": (x) => x >= bound,
    "=": (x) => x === bound, "!=": (x) => x !== bound,
  }[sign ?? (column.whole ? "=" : "")];
  if (!compare) return (row) => shown(column, row).startsWith(rest);
  const values = valuesOf(column);
  return (row) => values[row] !== null && compare(values[row]);
}

function fill(element, column, row) {
  const key = linkOf(column, row);
  if (key && key !== chosen()) add(element, "button", shown(column, row), "link").dataset.card = key;
  else element.textContent = shown(column, row);
}

// Some rows of a table, a page at a time. Filters and the pager come only with more than one page, unless `always`.
function build(parent, columns, all, size, always) {
  let order = all, rows = all, first = 0;
  if (!always && all.length <= size + 2) size = all.length;
  const table = add(add(parent, "div", undefined, "scroll"), "table"), head = add(table, "thead"), body = add(table, "tbody");
  const headings = add(head, "tr"), filters = add(head, "tr"), bar = add(parent, "nav"), inputs = new Map();
  const back = add(bar, "button", "Previous"), next = add(bar, "button", "Next"), place = add(bar, "output");
  filters.hidden = bar.hidden = !always && all.length <= size;

  function draw() {
    body.replaceChildren();
    for (const row of rows.slice(first, first + size)) {
      const line = add(body, "tr");
      for (const column of columns) {
        const isLong = shown(column, row).length > (column.links ? 2 * LONG : LONG);
        fill(add(line, "td", undefined, isText(column) && (isLong ? "text long" : "text")), column, row);
      }
    }
    const last = Math.min(first + size, rows.length);
    place.textContent = rows.length ? `${first + 1} to ${last} of ${rows.length.toLocaleString("en")}` : "No row fits";
    back.disabled = first === 0;
    next.disabled = last === rows.length;
  }

  function filter() {
    const tests = [...inputs].filter(([, input]) => input.value).map(([column, input]) => matcher(column, input.value));
    rows = order.filter((row) => tests.every((test) => test(row)));
    first = 0;
    draw();
  }

  function sort(column, heading) {
    const sign = heading.ariaSort === "descending" || (!heading.ariaSort && isText(column)) ? 1 : -1, values = valuesOf(column);
    for (const other of headings.children) other.ariaSort = null;
    heading.ariaSort = sign > 0 ? "ascending" : "descending";
    order = all.slice().sort((a, b) => (values[a] === null) - (values[b] === null) || sign * (values[a] - values[b]));
    filter();
  }

  for (const column of columns) {
    if (!column.words) {
      column.whole = column.cells.every((cell) => cell === null || Number.isInteger(cell));
      column.largest = column.cells.reduce((most, cell) => Math.max(most, Math.abs(cell)), 0);
      column.mixed = columns.some((other) => other.name === "kind"); // then pu stands beside Mvar in one column
    }
    const heading = add(headings, "th", undefined, isText(column) && "text"), input = add(add(filters, "td"), "input");
    add(heading, "button", column.name).onclick = () => sort(column, heading);
    inputs.set(column, Object.assign(input, { placeholder: "filter", ariaLabel: `Filter ${column.name}`, size: 1, oninput: filter }));
  }
  back.onclick = () => { first -= size; draw(); };
  next.onclick = () => { first += size; draw(); };
  draw();
}

// Cards. The address names the one that is open, so the browser's Back works and a card can be passed on.
const dialog = document.querySelector("dialog"), shortTables = [];
let cardTables;

function chosen() {
  return dialog ? location.hash.slice(1) : "";
}

function rowsLinking(column, key) {
  return column.links?.includes(key) ? allRows([column]).filter((row) => linkOf(column, row) === key) : [];
}

// The rows of the short tables that are about a card. Gives its name, and the first other card that they point to.
function addFacts(parent, key) {
  let name, word, cause;
  for (const columns of shortTables) {
    const own = columns.find((column) => column.links);
    for (const row of own ? rowsLinking(own, key) : []) {
      const list = add(parent, "dl", undefined, "facts");
      name ??= shown(own, row);
      word ??= own.name;
      for (const column of columns.filter((column) => column !== own && !["", "-"].includes(shown(column, row)))) {
        const fact = add(list, "div");
        add(fact, "dt", column.name);
        fill(add(fact, "dd"), column, row);
        if (linkOf(column, row)) cause ??= { key: linkOf(column, row), name: shown(column, row) };
      }
    }
  }
  for (const column of name === undefined ? cardTables.flatMap((table) => table.columns) : []) {
    const place = column.links?.indexOf(key) ?? -1; // such as an element that only a remedy overloads
    if (place >= 0) [name, word] = [column.words[place], column.name];
  }
  return { name, word, cause };
}

function addCardTable(parent, table, key, cause) {
  const isOfCause = table.ofCause && !key.startsWith("outage-") && !key.startsWith("scenario-");
  if (isOfCause && !cause) return;
  const wanted = isOfCause ? cause.key : key, own = table.columns.find((column) => column.links?.includes(wanted));
  if (!own && !table.ifNone && !table.cut) return;
  const rows = own ? rowsLinking(own, wanted) : [], section = add(parent, "section");
  add(add(section, "h3", isOfCause ? `${table.title}, under ${cause.name} ` : `${table.title} `), "span", rows.length || "");
  const varies = (column) => rows.some((row) => !["", "-"].includes(shown(column, row)));
  if (own) build(section, table.columns.filter((column) => column !== own && varies(column)), rows, SHORT_PAGE);
  if (table.cut || !own) add(section, "p", table.cut || table.ifNone, "aside");
}

function showCard() {
  const key = chosen(), cards = document.getElementById("cards"), card = document.createElement("div");
  if (key === "" || key === "-") return dialog.close();
  cardTables ??= dataOf(cards);
  const top = add(card, "header"), heading = add(top, "h2"), { name, word, cause } = addFacts(card, key);
  if (name === undefined) return dialog.close();
  Object.assign(heading, { id: "chosen", textContent: word === "element" ? name : `${word}: ${name}` });
  add(top, "button", "Close").onclick = () => dialog.close();
  const diagram = [...cards.querySelectorAll("template")].find((template) => template.dataset.of === key);
  if (diagram) card.append(diagram.content.cloneNode(true));
  for (const table of cardTables) addCardTable(card, table, key, cause);
  if (!diagram && cards.querySelector("template")) add(card, "p", "Only the worst outages and elements have a diagram.", "aside");
  dialog.replaceChildren(card);
  dialog.dataset.of = key;
  if (!dialog.open) dialog.showModal();
  dialog.scrollTop = 0;
}

for (const section of document.querySelectorAll(".short")) {
  const columns = dataOf(section);
  if (section.classList.contains("has-cards")) shortTables.push(columns);
  build(section, columns, allRows(columns), SHORT_PAGE);
}
for (const details of document.querySelectorAll("details.own")) {
  const unfold = () => unpacked(details).then((columns) => build(details, columns, allRows(columns), PAGE, true));
  if (details.open) unfold();
  else details.addEventListener("toggle", unfold, { once: true });
}
document.getElementById("to-notes")?.addEventListener("click", () => document.getElementById("notes").scrollIntoView());
if (dialog) {
  document.addEventListener("click", (event) => {
    const key = event.target.closest("[data-card]")?.dataset.card;
    if (key) location.hash = key;
    else if (event.target === dialog) dialog.close(); // on the backdrop
  });
  dialog.addEventListener("close", () => { if (chosen() && !dialog.open) location.hash = "-"; }); // "#" would scroll up
  addEventListener("hashchange", showCard);
  showCard();
}
