"""Loads. A and B are the percentages of the active load that vary as V and V², and C and D those of the reactive."""

import numpy as np

from ...table import Bools, Floats, Ints
from ..draft import Draft
from ..text import error_at
from .sections import Section

_SHARES = "ABCD"
_MOST_COMPARISONS = 2e8  # of DCAR records with buses


def add_loads(draft: Draft, bus: Section, models: Section, groups: Section) -> None:
    """Add DBAR's loads as DCAR models them, and DCAI's groups on top."""
    shares = _bus_shares(draft, models)
    _add(draft, np.arange(len(bus)), bus.number("Pl"), bus.number("Ql"), shares, bus)

    on = groups.on()
    units, p = groups.number("units on", groups.number("units", 1)), groups.number("P")
    shares = np.array([groups.number(share) for share in _SHARES])
    _add(draft, draft.rows(groups, "bus"), on * units * p, on * units * groups.number("Q"), shares, groups)
    if not on.all():
        draft.notes.append(f"{(~on).sum()} DCAI load(s) out of service are left out: {(units * p)[~on].sum():.1f} MW")


def _add(draft: Draft, rows: Ints, p: Floats, q: Floats, percentages: Floats, records: Section) -> None:
    a, b, c, d = percentages / 100
    rated = records.number("load voltage", 1)
    rated = np.where(rated > 0, rated, 1)
    draft.add_power("load", rows, p * (1 - a - b) + 1j * q * (1 - c - d))
    draft.add_power("load_current", rows, (p * a + 1j * q * c) / rated)
    draft.add_power("load_admittance", rows, (p * b + 1j * q * d) / rated**2)


def _bus_shares(draft: Draft, models: Section) -> Floats:
    """A, B, C and D of each bus. A record picks buses by two clauses, and a later record overrides an earlier."""
    shares = np.zeros((len(_SHARES), len(draft.bus["id"])))
    if len(models) * shares.shape[1] > _MOST_COMPARISONS:
        raise error_at(models.lines[0], "DCAR: there are too many records for this many buses")
    values = np.array([models.number(share) for share in _SHARES])
    properties = {"BARR": draft.bus["id"], "AREA": draft.bus["area"], "TENS": draft.bus["base_kv"]}
    kinds = {k: models.letter(f"type {k}") for k in (1, 2, 3, 4)}
    numbers = {k: models.number(f"number {k}") for k in kinds}
    ranges = {k: models.letter(f"condition {k}") == "A" for k in (1, 3)}
    known = np.array([[kind in ("", *properties) for kind in column] for column in kinds.values()], bool).all(axis=0)

    def clause(row: int, k: int) -> Bools:
        first, second = (properties.get(kinds[j][row], np.nan) for j in (k, k + 1))
        low, high = numbers[k][row], numbers[k + 1][row]
        picked = (first >= low) & (first <= high) if ranges[k][row] else (first == low) | (second == high)
        return np.broadcast_to(picked, shares.shape[1])

    for row, main in zip(np.flatnonzero(known).tolist(), models.letter("main condition")[known], strict=True):
        left, right = clause(row, 1), clause(row, 3)
        picked = left & ~right if main == "X" else left & right if main == "S" else left | right
        shares[:, picked] = values[:, row, None]
    if not known.all():
        draft.warn(f"{(~known).sum()} DCAR record(s) that pick buses by aggregator are skipped: constant power stays")
    return shares
