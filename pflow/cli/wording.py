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


def element(violation: Any, row: int) -> str:
    """'branch 7' or 'bus 14'."""
    return f"{_KINDS[violation.kind[row]][0]} {violation.element[row]}"


def amount(violation: Any, row: int, column: str) -> str:
    """One of the row's values, with its unit."""
    return _KINDS[violation.kind[row]][1].format(getattr(violation, column)[row])


def change(violation: Any, row: int) -> str:
    """'branch 7: 82.0 -> 131.5 %'."""
    before = amount(violation, row, "base_value").split()[0]
    return f"{element(violation, row)}: {before} -> {amount(violation, row, 'value')}"


def worst_first(violation: Any, rows: Any) -> list[int]:
    """Overloads, then voltages, then units; within each, the furthest past its limit first."""
    group = {kind: (0, 1, 1, 2, 2, 3, 3)[k] for k, kind in enumerate(_KINDS)}
    return sorted(rows, key=lambda row: (group[violation.kind[row]], -abs(violation.value[row] - violation.limit[row])))


def tally(kinds: Any) -> str:
    """'3 overload, 1 q_max', or 'none'."""
    counts = {kind: int((kinds == kind).sum()) for kind in _KINDS}
    return ", ".join(f"{count:,} {kind}" for kind, count in counts.items() if count) or "none"
