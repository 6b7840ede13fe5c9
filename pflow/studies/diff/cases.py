"""The outages and scenarios of two results, in pairs."""

from typing import Any

import numpy as np

from ...kernels.grouping import order_by
from ...table import Bools, Ints, Texts, positions, texts
from .identity import matched, parts
from .result import CASE_CHANGES, CaseChanges
from .side import Side

_LEAST_LOAD_MW = 0.1


class Pairs:
    """`rows` has two rows: each pair's case before and after, or -1. The pairs begin with all cases before."""

    def __init__(self, before: Side, after: Side) -> None:
        self.sides = before, after
        first, second = before.cases, after.cases
        keys = [
            (
                cases.kind + "\n" + cases.label + "\n" + cases.equipment,
                cases.equipment,
                np.where(cases.label != "", cases.kind + "\n" + cases.label, ""),
            )
            for cases in (first, second)
        ]
        partner = matched(zip(*keys, strict=True), (len(first.name), len(second.name)))
        added = np.flatnonzero(partner < 0)
        partner[added] = len(first.name) + np.arange(len(added))
        self.of_case = np.arange(len(first.name)), partner
        self.rows = np.full((2, len(first.name) + len(added)), -1)
        for rows, pairs in zip(self.rows, self.of_case, strict=True):
            rows[pairs] = np.arange(len(pairs))
        self.is_solved = np.array(self._both("is_solved", False))
        names = self._both("name", "")
        self.name: Texts = np.where(self.rows[1] >= 0, names[1], names[0])

    def lacks_equipment(self, side: int, pairs: Ints) -> Bools:
        """Whether one side's network is known to lack something that the other side's outages take out."""
        own, other = self.sides[side], self.sides[1 - side]
        absent, cases = own.elements.lacking(other.elements), other.cases
        rows = self.rows[1 - side, pairs].tolist()
        return np.array(
            [not absent.isdisjoint([cases.branch[row], *parts(cases.equipment[row])]) for row in rows], bool
        )

    def changes(self) -> CaseChanges:
        """The pairs that differ, each under the worst that is true of it."""
        has, solved = self.rows >= 0, self.is_solved
        kind, name, label, equipment, status = (
            self._both(one, "") for one in ("kind", "name", "label", "equipment", "status")
        )
        lost, row = self._both("lost_load_mw", np.nan), self._both("row", np.nan)
        is_redefined = (equipment[0] != equipment[1]) & (equipment[0] != "") & (equipment[1] != "")
        is_renamed = has.all(axis=0) & (label[0] != label[1])
        tests = {
            "only_before": ~has[1],
            "only_after": ~has[0],
            "no_longer_solved": solved[0] & ~solved[1],
            "now_solved": ~solved[0] & solved[1],
            "never_solved": ~solved[0],
            "more_load_lost": lost[1] > lost[0] + _LEAST_LOAD_MW,
            "less_load_lost": lost[1] < lost[0] - _LEAST_LOAD_MW,
            "redefined": is_redefined,
            "renamed": is_renamed,
        }
        code = np.select(list(tests.values()), positions(texts(*CASE_CHANGES), texts(*tests)), -1)
        remark = np.where(is_redefined, "has other equipment or actions", np.where(is_renamed, "was " + name[0], ""))
        remark = np.where(~has[0] & ~solved[1], "not solved", remark)
        rows = np.flatnonzero(code >= 0)
        rows = rows[order_by(code[rows])]
        columns = (
            texts(*CASE_CHANGES)[code],
            np.where(has[1], kind[1], kind[0]),
            self.name,
            *row,
            *status,
            *lost,
            remark,
        )
        return CaseChanges(*(column[rows] for column in columns))

    def _both(self, column: str, missing: Any) -> list[np.ndarray]:
        return [
            np.append(getattr(side.cases, column), missing)[rows]
            for side, rows in zip(self.sides, self.rows, strict=True)
        ]
