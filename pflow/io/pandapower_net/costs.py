"""Polynomial and piecewise-linear costs of active and reactive power, as `runopp` counts them."""

from typing import Any

import numpy as np

from ...network.tables import Costs
from ...notes import Note
from ...table import Floats, some
from ..data_frames import column, words
from ..draft import Draft

_PIECEWISE, _POLYNOMIAL = 1, 2
_TERMS = {
    "p": ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur"),
    "q": ("cq2_eur_per_mvar2", "cq1_eur_per_mvar", "cq0_eur"),
}
_CONSUMERS = ("load", "storage")

Curves = dict[str, tuple[int, Floats]]  # by element: the model, and a row of `Costs.data`


def costs(draft: Draft, net: Any) -> dict[str, Costs]:
    """The network's `cost_p` and `cost_q`. A unit that has no curve is free."""
    try:
        active, reactive = (_polynomials(net.poly_cost, power) | _piecewise(net.pwl_cost, power) for power in "pq")
    except ValueError as error:
        draft.warn(Note("faulty_costs", f"all costs are left out, since {error}"))
        return {}
    units, priced = draft.gen["unit_id"], active.keys() | reactive.keys()
    if unused := sorted(priced - set(units)):
        text = (
            f"{len(unused)} element(s) that are not dispatched have costs, which no objective counts: {_some(unused)}"
        )
        note = Note("costs_left_out", text)  # of these, runopp dispatches only DC lines
        draft.warn(note) if any(label.startswith("dcline") for label in unused) else draft.notes.append(note)
    if priced.isdisjoint(units[draft.gen["in_service"] | (draft.gen["stands_for"] != "")]):
        return {}
    _warn_of_mirrored_curves(draft, active, reactive)
    tables = {"cost_p": _table(active, units)}
    if any(data.any() for _, data in reactive.values()):
        tables["cost_q"] = _table(reactive, units)
    return tables


def _elements(curves: Any) -> list[str]:
    return [f"{kind} {int(index)}" for kind, index in zip(curves["et"], curves["element"], strict=True)]


def _some(labels: list[str]) -> str:
    return some(np.array(labels, dtype=object))


def _sign(label: str) -> int:
    """pandapower turns a consumer's curve into a unit's by changing the sign of the cost."""
    return -1 if label.startswith(_CONSUMERS) else 1


def _polynomials(curves: Any, power: str) -> Curves:
    terms = np.column_stack([column(curves, name, 0) for name in _TERMS[power]])
    if not (finite := np.isfinite(terms).all(axis=1)).all():
        raise ValueError(f"the cost of {_elements(curves)[finite.argmin()]} is not finite")
    return {label: (_POLYNOMIAL, _sign(label) * row + 0) for label, row in zip(_elements(curves), terms, strict=True)}


def _piecewise(curves: Any, power: str) -> Curves:
    """Each segment is (from, to, slope), and the line of the first passes through the origin."""
    curves, found = curves[words(curves, "power_type") == power], {}
    for label, points in zip(_elements(curves), curves["points"], strict=True):
        try:
            start, end, slope = np.array(points, dtype=float, ndmin=2).T
        except (TypeError, ValueError):
            raise ValueError(f"the segments of {label} are not each a start, an end and a slope") from None
        if not np.isfinite([start, end, slope]).all() or (start[1:] != end[:-1]).any() or (end < start).any():
            raise ValueError(f"the segments of {label} do not follow each other in finite, rising steps")
        output, cost = np.append(start[0], end), np.append(start[0] * slope[0], (end - start) * slope).cumsum()
        corners = np.column_stack([output, _sign(label) * cost])[np.append(True, end > start)]
        line = np.array([0, _sign(label) * slope[0], 0])
        found[label] = (_PIECEWISE, corners.ravel()) if len(corners) > 1 else (_POLYNOMIAL, line)
    return found


def _warn_of_mirrored_curves(draft: Draft, *tables: Curves) -> None:
    """A change of sign keeps the meaning of a consumer's curve only if that is a line through the origin."""
    mirrored = {
        label
        for curves in tables
        for label, (model, data) in curves.items()
        if _sign(label) < 0 and (len(data) > 4 if model == _PIECEWISE else data[::2].any())
    }
    if mirrored := mirrored & set(draft.gen["unit_id"]):
        text = (
            "as in runopp, a load or a storage that draws P costs -f(-P), so that constant and square terms change "
            f"their sign and segments are mirrored: {_some(sorted(mirrored))}"
        )
        draft.warn(Note("consumer_costs_mirrored", text))


def _table(curves: Curves, units: Any) -> Costs:
    rows = [curves.get(label, (_POLYNOMIAL, np.zeros(3))) for label in units]
    model, size = np.array([(model, len(numbers)) for model, numbers in rows]).T
    data = np.zeros((len(rows), size.max()))
    data[np.arange(size.max()) < size[:, None]] = np.concatenate([numbers for _, numbers in rows])
    return Costs(model=model, count=np.where(model == _PIECEWISE, size // 2, size), data=data)
