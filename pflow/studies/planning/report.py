"""From the intervals' outcomes to the user's tables."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import fields
from typing import Any, TypeVar

import numpy as np

from ...interior_point.solver import CONVERGED, INFEASIBLE
from ...notes import Note
from ...table import Bools, Ints, ResultTable, Texts, some
from .day import Interval
from .interval import CHECK_FAILED, NO_STEPS, IntervalOutcome, PlanOptions
from .problem import LOSSES, REACTIVE, VOLTAGE
from .result import CriticalOutages, PlanChecks, PlanIntervals, PlanLimits, PlanOutages, PlanResult, PlanSchedule
from .search import Optimum
from .system import INTACT, PlanSystem

T = TypeVar("T", bound=ResultTable)
Row = tuple[Any, ...]

_LEAST_SHARE = 1e-3  # of a shortfall's prices, for a limit or an outage to be named
_NO_POWER_FLOW, _CONFLICT, _UNDECIDED = "no_power_flow", "conflict", "undecided"


def result(options: PlanOptions, outcomes: list[IntervalOutcome], notes: list[str]) -> PlanResult:
    """The whole day."""
    system, day, branch = options.system, options.day, options.system.grid.net.branch
    parts = [_Report(options, *own) for own in zip(range(1, len(outcomes) + 1), day.intervals, outcomes, strict=True)]
    interval, count = _table(PlanIntervals, [part.summary() for part in parts]), len(parts)
    settings = [out.plan.setting[system.control] if out.plan else np.full(len(system.unit), np.nan) for out in outcomes]
    order = np.lexsort((system.element, system.kind == "tap", system.kind == "shunt", system.kind != "gen_vm"))
    overloaded = np.flatnonzero(interval.max_loading_pct > 100) + 1
    if len(overloaded):
        text = f"the plan does not hold branch ratings, and some are exceeded in interval {some(overloaded)}"
        notes = [*notes, Note("limit_not_held", text)]
    return PlanResult(
        secure=bool(interval.secure.all()),
        secure_until=int(np.cumprod(interval.secure).sum()),
        interval=interval,
        schedule=PlanSchedule(
            interval.interval.repeat(len(order)),
            np.tile(system.kind[order], count),
            np.tile(system.element[order], count),
            (np.array(settings) * system.unit)[:, order].ravel(),
        ),
        binding=_table(PlanLimits, [row for part in parts for row in part.binding()]),
        critical=_table(CriticalOutages, [row for part in parts for row in part.critical()]),
        check=_table(PlanChecks, [row for part in parts for row in part.checks()]),
        outage=PlanOutages(
            system.listed + 1,
            branch.from_bus[system.listed],
            branch.to_bus[system.listed],
            system.islanding.copy(),
            system.set_aside.copy(),
        ),
        notes=tuple(notes),
        _networks=tuple(
            day.network(out.levels[0], system.network(out.plan.setting)) if out.plan else None for out in outcomes
        ),
    )


def _table(kind: type[T], rows: list[Row]) -> T:
    types: dict[Any, Any] = {Ints: np.int64, Bools: np.bool_, Texts: object}
    return kind(
        *(np.array([row[k] for row in rows], types.get(own.type, np.float64)) for k, own in enumerate(fields(kind)))
    )


def _label(row: int) -> float:
    return np.nan if row == INTACT else row + 1


class _Report:
    """One interval's rows."""

    def __init__(self, options: PlanOptions, number: int, interval: Interval, outcome: IntervalOutcome) -> None:
        self.options, self.number, self.interval, self.out = options, number, interval, outcome
        self.system: PlanSystem = options.system
        self.net, lack = self.system.grid.net, outcome.shortfall
        self.secure = outcome.status in CONVERGED
        pairs = (lack.voltage, lack.vm_pu), (lack.reactive, lack.q_pu)
        self.shortfalls = [found for found, amount in pairs if found and amount > 0]

    def summary(self) -> Row:
        out, own, checked, base = self.out, self.interval, self.out.checked, self.net.base_mva
        seen = (np.nan,) * 4
        if checked:
            margin, loading = 100 * (checked.reach.min() - 1), np.fmax.reduce(checked.max_loading_pct)
            seen = checked.vm_min, checked.vm_max, margin, loading
        lack = (0.0, 0.0) if self.secure else (out.shortfall.q_pu * base, out.shortfall.vm_pu)
        return (
            *(self.number, own.time, own.start.factor, own.end.factor, own.margin.factor),
            *(self.secure, out.status, checked is not None),
            *((out.plan.objective if out.plan else np.nan) * base, out.continuous_loss * base),
            *(*seen[:2], 100 * (own.margin.factor / own.heavier.factor - 1), *seen[2:], *lack),
            *(
                out.largest_factor,
                self.options.day.load_mw(own.heavier.scaled(out.largest_factor / own.heavier.factor)),
            ),
            *(out.scenarios, out.rounds, out.iterations, self._diagnosis()),
        )

    def binding(self) -> Iterator[Row]:
        """The limits of the optimum; or those of the shortfalls, at the values that they were given."""
        for found in [self.out.plan] if self.out.plan else self.shortfalls:
            yield from sorted(self._limits(found), key=lambda row: -np.nan_to_num(row[-1], nan=np.inf))

    def _limits(self, found: Optimum) -> Iterator[Row]:
        system, base, goal = self.system, self.net.base_mva, found.goal.kind
        per_objective = 1.0 if goal == VOLTAGE else base
        head = self.number, {LOSSES: "loss_mw", REACTIVE: "missing_mvar", VOLTAGE: "missing_vm_pu"}[goal]
        least = 0.0 if goal == LOSSES else _LEAST_SHARE
        for k, limit, value, price in zip(*found.binding, strict=True):
            (row, place), bus = found.scenarios[k], limit // 2
            where = _label(row), self.out.levels[place].name, self.out.levels[place].factor
            if limit < 0:
                yield *head, "nose", np.nan, *where, np.nan, np.nan
            elif price > least:
                name, unit = ("q", base) if system.holds[bus] else ("vm", 1.0)
                kind = f"{name}_{'max' if limit % 2 else 'min'}"
                yield *head, kind, system.bus_ids[bus], *where, value * unit, price * per_objective / unit
        price = found.control_price[system.control]
        for k in np.flatnonzero(np.abs(price) > least):
            low, high = (end[system.control[k]] for end in system.box)
            held = found.goal.box.lower[system.control[k]] == found.goal.box.upper[system.control[k]]
            if not held or low == high:
                kind, unit = f"{system.kind[k]}_{'max' if price[k] > 0 else 'min'}", system.unit[k]
                limit = (high if price[k] > 0 else low) * unit
                yield *head, kind, system.element[k], np.nan, "", np.nan, limit, abs(price[k]) * per_objective / unit

    def critical(self) -> Iterator[Row]:
        branch = self.net.branch
        for row, cause, share in self._causes():
            ends = (np.nan, np.nan) if row == INTACT else (branch.from_bus[row], branch.to_bus[row])
            yield self.number, _label(row), *ends, cause, share

    def _causes(self) -> Iterator[tuple[int, str, float]]:
        """Each critical network, why it is, and its share of the prices of the limits that are widened."""
        out = self.out
        alone, named_first = [own for own in out.unsolvable if own not in out.at_odds], dict[int, str]()
        for cause, scenarios in ((_NO_POWER_FLOW, alone), (_CONFLICT, out.at_odds), (_UNDECIDED, out.pending)):
            for row, _ in scenarios:
                named_first.setdefault(row, cause)
        yield from ((row, cause, np.nan) for row, cause in named_first.items())
        for found in self.shortfalls if not out.plan else ():
            shares: Counter[int] = Counter()
            others: dict[int, None] = {}
            for k, limit, _, price in zip(*found.binding, strict=True):
                if limit >= 0 and self.system.holds[limit // 2] == (found.goal.kind == REACTIVE):
                    shares[found.scenarios[k][0]] += price
                elif not price < _LEAST_SHARE:
                    others[found.scenarios[k][0]] = None
            named = {row: share for row, share in shares.most_common() if share > _LEAST_SHARE}
            yield from ((row, found.goal.kind, share) for row, share in named.items())
            yield from ((row, found.goal.kind, np.nan) for row in others if row not in named)
        if out.checked:
            failed = np.append(INTACT, self.system.outages)[~out.checked.passed]
            yield from ((row, CHECK_FAILED, np.nan) for row in failed.tolist())

    def checks(self) -> Iterator[Row]:
        if own := self.out.checked:
            rows = np.append(np.nan, self.system.outages + 1)
            columns = own.passed, own.solved, own.vm_excess, own.q_excess * self.net.base_mva, own.max_loading_pct
            ends = own.reach * self.interval.heavier.factor, 100 * (own.reach - 1), own.end, own.end_bus
            yield from zip([self.number] * len(rows), rows, *columns, *ends, strict=True)

    def _diagnosis(self) -> str:
        out, lack = self.out, self.out.shortfall
        if self.secure:
            return ""
        causes = list(self._causes())
        dead, at_odds, undecided, limiting = (
            _networks([row for row, cause, _ in causes if cause in wanted])
            for wanted in ([_NO_POWER_FLOW], [_CONFLICT], [_UNDECIDED], [VOLTAGE, REACTIVE, CHECK_FAILED])
        )
        left = [f"The last setting found fails {undecided}."] if undecided else []
        if out.status == CHECK_FAILED:
            return f"The optimum fails the independent check {limiting}."
        if out.status not in (INFEASIBLE, NO_STEPS):
            known = "a secure setting exists" if lack.q_pu == 0 else "it is not known whether a secure setting exists"
            return " ".join([f"The optimisation did not converge; {known}.", *left])
        text = []
        if out.status == NO_STEPS:
            text.append("A continuous setting is secure, but none was found on the steps. On the nearest steps:")
        if dead:
            text.append(f"No setting gives a power flow {dead}.")
        if at_odds:
            text.append(f"No setting that suits the other networks gives a power flow {at_odds}.")
        wider = [f"the reactive limits by {lack.q_pu * self.net.base_mva:.4g} Mvar"] if lack.q_pu > 0 else []
        wider += [f"the voltage limits by {lack.vm_pu:.3g} pu"] if lack.vm_pu > 0 else []
        if wider:
            text.append(f"To secure {'the rest' if dead or at_odds else 'it'}, widen {' and '.join(wider)}.")
            text.append(f"Limits bind {limiting}.")
        if lack.reactive is None and (INTACT, 0) not in out.unsolvable:
            text.append("The search for the missing Mvar did not converge.")
        text += left
        if out.largest_factor > self.interval.heavier.factor:
            text.append(
                f"The lighter end is at fault: without it, a load factor of {out.largest_factor:.4f} is secure."
            )
        elif np.isfinite(out.largest_factor):
            text.append(f"The largest secure load factor is {out.largest_factor:.4f}.")
        elif out.status == INFEASIBLE and self.options.largest_load:
            text.append("No secure load was found.")
        return " ".join(text)


def _networks(rows: list[int]) -> str:
    outages = [row + 1 for row in dict.fromkeys(rows) if row != INTACT]
    parts = ["in the intact network"] if INTACT in rows else []
    if outages:
        parts.append(f"without branch {some(outages)}")
    return " and ".join(parts)
