"""What became of each violation. One that a result does not list is absent only if that result would have listed it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...screening.result import ScreenResult
from ...screening.scenario_results import ScenarioScreenResult
from ...table import Floats, Ints, Texts, positions, texts
from ...violations import MARGIN, VIOLATION_KINDS
from .cases import Pairs
from .result import LIMIT_DIFFERS, VIOLATION_CHANGES, ViolationChanges
from .side import BASE

THRESHOLDS = {"loading_threshold_pct": 1.0, "vm_threshold_pu": 0.005, "q_threshold_mvar": 5.0}  # a screen's defaults
_KINDS = VIOLATION_KINDS | {MARGIN.name: MARGIN}
_WHEN = ("before", "after")


class Violations:
    """A row for each violation of either side. `rows` has two rows: its place before and after, or -1."""

    def __init__(self, pairs: Pairs, thresholds: Mapping[str, float]) -> None:
        self._pairs, self._sides, self._thresholds = pairs, pairs.sides, thresholds
        found = [side.breaches for side in self._sides]
        limits = np.concatenate([one.kind + "\n" + one.key for one in found])
        self._count = max(len(limits), 1)
        cases = np.concatenate([of_case[one.case] for of_case, one in zip(pairs.of_case, found, strict=True)])
        self._codes, place = np.unique(cases * self._count + positions(limits, limits), return_inverse=True)
        self.rows = np.full((2, len(self._codes)), -1)
        for rows, places in zip(self.rows, np.split(place, [len(found[0].case)]), strict=True):
            rows[places] = np.arange(len(places))
        self.pair = self._codes // self._count
        self.kind, self.key = self._either("kind"), self._either("key")
        self._kind_code = positions(texts(*_KINDS), self.kind)
        self.sign = np.array([kind.sign for kind in _KINDS.values()])[self._kind_code]
        self.value, self.limit = np.array(self._both("value", np.nan)), np.array(self._both("limit", np.nan))

    def changes(self) -> ViolationChanges:
        """With the worst kind of change first, and within it the largest changes of each kind of limit."""
        excess = self.sign * (self.value - np.nan_to_num(np.where(np.isnan(self.limit), self.limit[::-1], self.limit)))
        growth, least = excess[1] - excess[0], self._least(self._thresholds)
        change = np.select([growth > least, growth < -least], ["worse", "better"], "unchanged").astype(object)
        remark, value = np.full(len(change), "", object), self.value.copy()
        remark[np.abs(self.limit[1] - self.limit[0]) > 1e-9] = LIMIT_DIFFERS
        for side in (0, 1):
            rows = np.flatnonzero(self.rows[side] < 0)
            change[rows], remark[rows], value[side, rows] = self._unlisted(side, rows)
        rows = np.flatnonzero((remark == "") & (self.pair != BASE) & (change != "unchanged"))
        before, after = (side.outage_limits(self.kind[rows], self.key[rows]) for side in self._sides)
        remark[rows[np.abs(after - before) > 1e-4 * np.abs(before)]] = LIMIT_DIFFERS
        size = np.where(np.isnan(growth), np.fmax(*excess), np.abs(growth))
        order = np.lexsort((-size, self._kind_code, positions(texts(*VIOLATION_CHANGES), change)))
        columns = change, self._case_names(), self.kind, self._either("id"), self._either("name"), *value, *self.limit
        return ViolationChanges(*(column[order] for column in (*columns, *(self.rows >= 0), remark)))

    def _unlisted(self, side: int, rows: Ints) -> tuple[Texts, Texts, Floats]:
        """The change, the remark and this side's value, for violations that only the other side lists."""
        pairs, own, other, when = self._pairs, self._sides[side], self._sides[1 - side], _WHEN[side]
        kind, key, absent = self.kind[rows], self.key[rows], ("new", "cured")[side]
        place = other.breaches.place[self.rows[1 - side, rows]]
        cause = pairs.of_case[1 - side][other.breaches.cause[:, self.rows[1 - side, rows]]]
        is_there = pairs.rows[side, cause] >= 0
        is_solved = (pairs.is_solved[side, cause] | ~is_there).all(axis=0)
        cannot_be = np.zeros_like(is_there)
        cannot_be[~is_there] = pairs.lacks_equipment(side, cause[~is_there])
        gone = own.elements.lacking(other.elements)
        is_gone = np.array([one in gone for one in place], bool)

        # A screen lists a violation of its base case again only under outages that worsen it by more than a threshold.
        base = positions(self._codes, BASE * self._count + self._codes[rows] % self._count)
        in_base = np.append(self.value[side], np.nan)[base] if isinstance(own.result, ScreenResult) else np.nan
        recorded = {name: float(own.options.get(name, default)) for name, default in THRESHOLDS.items()}
        past = self.sign[rows] * (self.value[1 - side, rows] - in_base) - self._least(recorded)[rows]
        as_in_base = f"{when}, it is no worse than in the base case"
        tests = [
            (
                ~pairs.is_solved[1 - side, cause].all(axis=0) & (not isinstance(own.result, ScenarioScreenResult)),
                "not_compared",
                f"a suspect root {_WHEN[1 - side]}",
            ),
            (~(is_there | cannot_be).all(axis=0), "not_compared", f"the case is not studied {when}"),
            (
                ~is_solved | ~pairs.is_solved[side, BASE] & isinstance(own.result, ScreenResult),
                "not_compared",
                f"the case is not solved {when}",
            ),
            (is_gone, absent, f"the element is absent or idle {when}"),
            (~own.watches(kind, key, place), "not_compared", f"the limit is not watched {when}"),
            (past > self._least(self._thresholds)[rows], ("worse", "better")[side], as_in_base),
            (np.isfinite(past), "in_base_case", as_in_base),
            (cannot_be.any(axis=0), absent, f"the outage's equipment is absent or idle {when}"),
        ]
        first = np.argmax([*(test for test, _, _ in tests), np.ones(len(rows), bool)], axis=0)
        changes, remarks = texts(*(one[1] for one in tests), absent), texts(*(one[2] for one in tests), "")
        cases = pairs.rows[side, self.pair[rows]]
        return changes[first], remarks[first], np.where(cases >= 0, own.values(cases, kind, place), np.nan)

    def _least(self, thresholds: Mapping[str, float]) -> Floats:
        """For each row, the threshold of its unit."""
        percent, per_unit, power = map(thresholds.__getitem__, THRESHOLDS)
        return np.array([{"%": percent, "pu": per_unit}.get(kind.unit, power) for kind in _KINDS.values()])[
            self._kind_code
        ]

    def _case_names(self) -> Texts:
        if not isinstance(self._sides[0].result, ScenarioScreenResult):
            return self._pairs.name[self.pair]
        names = []
        for side, rows in zip(self._sides, self.rows, strict=True):
            scenario, outage = side.cases.name[side.breaches.cause]
            names.append(np.append(scenario + ", " + outage, "")[rows])
        return np.where(self.rows[1] >= 0, names[1], names[0])

    def _both(self, column: str, missing: Any) -> list[np.ndarray]:
        return [
            np.append(getattr(side.breaches, column), missing)[rows]
            for side, rows in zip(self._sides, self.rows, strict=True)
        ]

    def _either(self, column: str) -> Texts:
        before, after = self._both(column, "")
        return np.where(self.rows[1] >= 0, after, before)
