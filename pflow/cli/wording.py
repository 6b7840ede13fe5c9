"""Violations in words."""

from typing import Any

# kind -> what its element is, and how its values are written
_KINDS = {
    "overload": ("branch", "{:.1f} %"),
    "undervoltage": ("bus", "{:.3f} pu"),
    "overvoltage": ("bus", "{:.3f} pu"),
    "q_min": ("bus", "{:.1f} Mvar"),
    "q_max": ("bus", "{:.1f} Mvar"),
    "p_min": ("gen", "{:.1f} MW"),
    "p_max": ("gen", "{:.1f} MW"),
}


def named(kind: str, number: int, source: Any = None) -> str:
    """'bus 14' or, with the names in a network or a power flow, 'bus 14 (Olive)' and 'branch 7 (4-5 circuit 2)'."""
    if source is None:
        return f"{kind} {number}"
    table = getattr(source, kind)
    row = int((table.id == number).argmax()) if kind == "bus" else int(number) - 1
    words = [table.name[row]]
    if kind == "branch" and table.circuit[row]:
        words.append(f"{table.from_bus[row]}-{table.to_bus[row]} circuit {table.circuit[row]}")
    if kind == "gen" and table.unit_id[row]:
        words.append(f"unit {table.unit_id[row]} at bus {table.bus[row]}")
    # Names come from files, and must not steer the terminal.
    label = " ".join("".join(c if c.isprintable() else " " for c in ", ".join(filter(None, words))).split())
    return f"{kind} {number} ({label})" if label else f"{kind} {number}"


def element(violation: Any, row: int, source: Any = None) -> str:
    """The element of a violation, as `named` writes it."""
    return named(_KINDS[violation.kind[row]][0], violation.element[row], source)


def amount(violation: Any, row: int, column: str) -> str:
    """One of the row's values, with its unit."""
    return _KINDS[violation.kind[row]][1].format(getattr(violation, column)[row])


def change(violation: Any, row: int, source: Any = None) -> str:
    """'branch 7: 82.0 -> 131.5 %'."""
    before = amount(violation, row, "base_value").split()[0]
    return f"{element(violation, row, source)}: {before} -> {amount(violation, row, 'value')}"


def worst_first(violation: Any, rows: Any) -> list[int]:
    """Overloads, then voltages, then units; within each, the furthest past its limit first."""
    group = {kind: (0, 1, 1, 2, 2, 3, 3)[k] for k, kind in enumerate(_KINDS)}
    return sorted(rows, key=lambda row: (group[violation.kind[row]], -abs(violation.value[row] - violation.limit[row])))


def tally(kinds: Any) -> str:
    """'3 overload, 1 q_max', or 'none'."""
    counts = {kind: int((kinds == kind).sum()) for kind in _KINDS}
    return ", ".join(f"{count:,} {kind}" for kind, count in counts.items() if count) or "none"
