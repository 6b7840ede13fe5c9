"""Numbers, elements and violations in words.

A `source` is whatever has the tables of names: a network, or the result of a power flow.
"""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..table import Ints, Texts
from ..violations import MARGIN, VIOLATION_KINDS, ViolationKind

_KIND_NAMES = {
    "q_min": "below Mvar range",
    "q_max": "above Mvar range",
    "p_min": "below MW range",
    "p_max": "above MW range",
    "interface_min": "interface too low",
    "interface_max": "interface too high",
    "margin": "too little margin",
}
_SETTINGS = {
    "tap_changer": "ratio {:.4f}",
    "phase_shifter": "{:z.2f} deg",
    "remote_control": "{:.4f} pu",
    "link": "{:z.1f} MW",
    "area": "{:z.1f} MW",
}
_EQUIPMENT = re.compile(r"(branch|gen|bus|load|(switched )?shunt|transformer|svc|link) \d")
_DEVIATIONS = ("voltage_drop", "voltage_rise")
_UNITS = {"mw": "MW", "mvar": "Mvar", "mva": "MVA", "pu": "pu", "pct": "%", "deg": "degrees", "kv": "kV"}


def number(value: Any, form: str = "") -> str:
    """A number for people, or a dash for NaN."""
    return "-" if isinstance(value, float) and math.isnan(value) else format(value, form)


def megawatts(value: float) -> str:
    """Whole numbers, but two digits of a feeder's small loads."""
    return format(value, ",.0f" if abs(value) >= 10 else "z.2g")


def carried(branch: Any, row: int) -> str:
    """What a branch of a power flow carries: its MW, and its Mvar if those are more."""
    active = max(abs(branch.p_from_mw[row]), abs(branch.p_to_mw[row]))
    reactive = max(abs(branch.q_from_mvar[row]), abs(branch.q_to_mvar[row]))
    return f"{megawatts(round(active, 2))} MW" + (f", {megawatts(reactive)} Mvar" if reactive > max(active, 1) else "")


def spelled(status: str) -> str:
    """A status as it stands in a sentence."""
    return status.replace("_", " ")


def outcome(status: str, converged: bool) -> str:
    """How a case ended, for a reader who does not know the solver's words."""
    if status == "blackout":
        return "blackout: no unit is left"
    return spelled(status) if converged else f"no solution found ({spelled(status)})"


def duration(seconds: float) -> str:
    """How long an overload may last, or a dash for NaN."""
    if math.isnan(seconds) or math.isinf(seconds):
        return "-"
    return f"{seconds:,.0f} s"


def counted(count: Any, one: str, many: str) -> str:
    """A clause such as '1 limit is breached' or '3 limits are breached'. It is empty if the count is 0."""
    return f"{count:,} {one if count == 1 else many}" if count else ""


def listed(words: Sequence[str], last: str = "and") -> str:
    """'a, b and c'."""
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else "".join(words)


def no_answer(result: Any, subject: str = "answer") -> str:
    """The failure of a result that has `converged` and `status`. It is empty if the result converged."""
    return "" if result.converged else f"no {subject}: {spelled(result.status)}"


def unserved(result: Any) -> str:
    """The caveat of a result with load in islands that have no running unit."""
    load = result.unserved_load_mw
    return f"{load:,.1f} MW of load is not energised" if abs(load) > 0 else ""


def unrated(flow: Any) -> str:
    """The caveat of a solution in which no overload could have been found."""
    is_unrated = flow.converged and len(flow.branch) and np.isnan(flow.branch.loading_pct).all()
    return "no branch has a rating" if is_unrated else ""


def named(table_name: str, element: Any, source: Any = None, bus_rows: Mapping[int, int] | None = None) -> str:
    """'bus 14' or, with the names in a source, 'bus 14 (Olive)' and 'branch 7 (4-5 circuit 2)'.

    `bus_rows` gives the row of each bus number, which spares a search.
    """
    plain = f"{table_name} {int(element)}"
    if source is None:
        return plain
    table = getattr(source, table_name)
    row = int(element) - 1
    if table_name == "bus":
        row = bus_rows[element] if bus_rows else int((table.id == element).argmax())
    words = [table.name[row]]
    if table_name == "branch":
        circuit = table.circuit[row]
        words.append(f"{table.from_bus[row]}-{table.to_bus[row]}" + (circuit and f" circuit {circuit}"))
    if table_name == "gen":
        words.append((table.unit_id[row] and f"unit {table.unit_id[row]} ") + f"at bus {table.bus[row]}")
    label = " ".join(", ".join(filter(None, words)).split())
    return f"{plain} ({label})" if label else plain


def device(kind: str, element: Any, source: Any = None) -> str:
    """Where a regulating device is."""
    if kind == "area":
        return named(kind, element)
    return named("branch" if kind in ("tap_changer", "phase_shifter") else "bus", element, source)


def event_place(kind: str, element: float | None, source: Any = None) -> str:
    """Where an event of a curve happens. It is empty for one of the whole grid, such as the nose."""
    if element is None or math.isnan(element):
        return ""
    if kind in VIOLATION_KINDS:
        return named(VIOLATION_KINDS[kind].table, element, source)
    return named("branch" if kind == "flow_max" else "bus", element, source)


def outage_label(outage: Any, row: int) -> str:
    """An outage's name, with the ends of its branch if it is a single one and the name does not hold them already."""
    name, ends = str(outage.name[row]), f"{outage.from_bus[row]:.0f}-{outage.to_bus[row]:.0f}"
    circuit = outage.circuit[row] and f" circuit {outage.circuit[row]}"
    return name if math.isnan(outage.from_bus[row]) or f" {ends}:" in name else f"{name} ({ends}{circuit})"


def under(name: str) -> str:
    """'without branch 7', or 'under TOWER-3' for an outage whose name is not that of what it takes out."""
    return f"{'without' if _EQUIPMENT.match(name) else 'under'} {name}"


def violated_element(violation: Any, row: int, source: Any = None, bus_rows: Mapping[int, int] | None = None) -> str:
    """The element of a violation, as `named` writes it."""
    kind = VIOLATION_KINDS[violation.kind[row]]
    if kind.table in ("bus", "branch", "gen"):
        return named(kind.table, violation.element[row], source, bus_rows)
    return f"{kind.table} {violation.element_name[row]}" if kind.table else kind.quantity


def kind_of(kind: str) -> ViolationKind:
    """From the word in a result's `kind` column."""
    return MARGIN if kind == MARGIN.name else VIOLATION_KINDS[kind]


def kind_name(kind: str) -> str:
    """A kind of violation in plain words."""
    return _KIND_NAMES.get(kind) or spelled(kind)


def amount(kind: str, value: float) -> str:
    """A value of the quantity that a kind of violation is about, with its unit. NaN is a dash."""
    about = kind_of(kind)
    return "-" if math.isnan(value) else f"{value:z.{about.decimals}f} {about.unit}"


def base_amount(kind: str, value: float) -> str:
    """As `amount`, for the base case, in which a deviation has no value."""
    return "-" if kind in _DEVIATIONS else amount(kind, value)


def state(kind: str, value: float) -> str:
    """'at 0.871 pu', or 'with a voltage drop of 0.035 pu'."""
    return f"with a {kind_name(kind)} of {amount(kind, value)}" if kind in _DEVIATIONS else f"at {amount(kind, value)}"


def change(violation: Any, row: int) -> str:
    """'82.0 -> 131.5 %'."""
    kind = violation.kind[row]
    if kind in _DEVIATIONS:
        return f"a {kind_name(kind)} of {amount(kind, violation.value[row])}"
    before = number(violation.base_value[row], f"z.{VIOLATION_KINDS[kind].decimals}f")
    return f"{before} -> {amount(kind, violation.value[row])}"


def setting(kind: str, value: float) -> str:
    """The setting of a kind of regulating device, with its unit."""
    return _SETTINGS.get(kind, "{:z.1f} Mvar").format(value)


def field_name(name: str) -> str:
    """'loss, MW' from 'loss_mw'."""
    stem, _, last = name.rpartition("_")
    words = f"{stem}, {_UNITS[last]}" if stem and last in _UNITS else name
    return spelled(words).replace("base.", "base case: ")


def shortened(text: str, most: int) -> str:
    """At most so many characters."""
    return text if len(text) <= most else f"{text[: most - 1]}…"


def worst_first(violation: Any, rows: Ints | None = None) -> Ints:
    """These rows, or all, by quantity in the order of the kinds, and then the furthest past its limit first."""
    rows = np.arange(len(violation)) if rows is None else rows
    quantities = [kind.quantity for kind in VIOLATION_KINDS.values()]
    kinds, group = violation.kind[rows], np.zeros(len(rows), np.int64)
    for kind in VIOLATION_KINDS.values():
        group[kinds == kind.name] = quantities.index(kind.quantity)
    return rows[np.lexsort((-np.abs(violation.value[rows] - violation.limit[rows]), group))]


def tally(kinds: Texts) -> str:
    """'3 overload, 1 above Mvar range', or 'none'."""
    counts = Counter(kinds.tolist())
    return (
        ", ".join(f"{counts[kind]:,} {kind_name(kind)}" for kind in (*VIOLATION_KINDS, MARGIN.name) if counts[kind])
        or "none"
    )
