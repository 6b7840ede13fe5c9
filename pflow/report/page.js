"use strict";
// Each <details> holds a table as JSON columns. A column with `words` holds indices into that sorted list.
const PAGE = 25;

function add(parent, tag, text) {
  const element = parent.appendChild(document.createElement(tag));
  if (text !== undefined) element.textContent = text;
  return element;
}

function shown(column, row) {
  const cell = column.cells[row];
  if (column.words) return column.words[cell];
  if (cell === null) return "–";
  if (column.whole) return String(cell);
  const size = Math.abs(cell);
  if (size > 0 && column.largest < 1e-3) return cell.toExponential(1);
  return cell.toFixed(column.largest >= 100 && !column.mixed ? 2 : 4).replace(/^-(?=[0.]+$)/, "");
}

// A test of a row, from a filter's text: a comparison, or a part of the cell's text.
function matcher(column, text) {
  const [, sign, rest] = text.trim().toLowerCase().match(/^(<=|>=|!=|<|>|=)?\s*(.*)$/);
  if (rest === "") return () => true;
  if (column.words) {
    const fits = column.words.map((word) =>
      sign === "=" || sign === "!=" ? (word.toLowerCase() === rest) === (sign === "=") : word.toLowerCase().includes(rest));
    return (row) => fits[column.cells[row]];
  }
  const bound = Number(rest.replace(",", "."));
  const compare = {
    "<": (x) => x < bound, "<=": (x) => x <= bound, ">": (x) => x > bound, ">=": (x) => x >= bound,
    "=": (x) => x === bound, "!=": (x) => x !== bound,
  }[sign ?? (column.whole ? "=" : "")];
  if (!compare) return (row) => shown(column, row).startsWith(rest);
  return (row) => column.cells[row] !== null && compare(column.cells[row]);
}

function build(details) {
  const columns = JSON.parse(details.querySelector("script").textContent);
  const all = Array.from(columns[0].cells.keys());
  let order = all, rows = all, first = 0;

  const table = add(add(details, "div"), "table"), head = add(table, "thead"), body = add(table, "tbody");
  const headings = add(head, "tr"), filters = add(head, "tr"), bar = add(details, "nav");
  const back = add(bar, "button", "Previous"), next = add(bar, "button", "Next"), place = add(bar, "output");

  function draw() {
    body.replaceChildren();
    for (const row of rows.slice(first, first + PAGE)) {
      const line = add(body, "tr");
      for (const column of columns) add(line, "td", shown(column, row)).className = column.words ? "text" : "";
    }
    const last = Math.min(first + PAGE, rows.length);
    place.textContent = rows.length ? `${first + 1} to ${last} of ${rows.length.toLocaleString("en")}` : "No row fits";
    back.disabled = first === 0;
    next.disabled = last === rows.length;
  }

  function filter() {
    const tests = columns.filter((column) => column.input.value).map((column) => matcher(column, column.input.value));
    rows = order.filter((row) => tests.every((test) => test(row)));
    first = 0;
    draw();
  }

  function sort(column, heading) {
    const sign = heading.ariaSort === "descending" || (!heading.ariaSort && column.words) ? 1 : -1, cells = column.cells;
    for (const other of headings.children) other.ariaSort = null;
    heading.ariaSort = sign > 0 ? "ascending" : "descending";
    order = all.slice().sort((a, b) => (cells[a] === null) - (cells[b] === null) || sign * (cells[a] - cells[b]));
    filter();
  }

  for (const column of columns) {
    column.whole = column.cells.every((cell) => cell === null || Number.isInteger(cell));
    column.largest = column.cells.reduce((most, cell) => Math.max(most, Math.abs(cell)), 0);
    column.mixed = columns.some((other) => other.name === "kind"); // then pu stands beside Mvar in one column
    const heading = add(headings, "th");
    heading.className = column.words ? "text" : "";
    add(heading, "button", column.name).onclick = () => sort(column, heading);
    column.input = add(add(filters, "td"), "input");
    Object.assign(column.input, { placeholder: "filter", ariaLabel: `Filter ${column.name}`, size: 1, oninput: filter });
  }
  back.onclick = () => { first -= PAGE; draw(); };
  next.onclick = () => { first += PAGE; draw(); };
  draw();
}

for (const details of document.querySelectorAll("details")) {
  if (details.open) build(details);
  else details.addEventListener("toggle", () => build(details), { once: true });
}
