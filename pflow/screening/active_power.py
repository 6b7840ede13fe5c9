"""The active power of each outage: what its slack units give, and the violations of their ranges and of lost load."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..kernels.tables import LOST_LOAD, P_MAX, P_MIN
from ..lists import Lists
from ..model.monitor import margins
from ..model.units import slack_outputs_mw, slack_units
from ..powerflow.base import Solution
from ..powerflow.point import Point
from ..table import Bools, Columns, Floats, Ints, sum_by
from .amounts import Amounts
from .effects import Effects
from .watch import scores

_MARGIN_MW = margins(0.0)[P_MAX]
_NO_INTS = np.empty(0, np.int64)
_NO_BREACHES = dict.fromkeys(("item", "kind", "element"), _NO_INTS) | {"new": np.empty(0, dtype=bool)}
_NO_BREACHES |= dict.fromkeys(("value", "limit", "base_value"), np.empty(0))


class SlackOutputs(NamedTuple):
    """An entry for each reference of some outages."""

    place: Ints = _NO_INTS
    unit: Ints = _NO_INTS  # generator rows, from 0
    p_mw: Floats = np.empty(0)

    @classmethod
    def joined(cls, parts: list["SlackOutputs"]) -> "SlackOutputs":
        """The entries of any number of parts."""
        return parts[0] if len(parts) == 1 else cls._make(map(np.concatenate, zip(cls(), *parts, strict=True)))

    @classmethod
    def at(cls, place: int, point: Point) -> "SlackOutputs":
        """Those of one outage that was solved as a case of its own."""
        units = slack_units(point.case)
        if not point.controls:
            return cls(np.full(len(units), place), units, slack_outputs_mw(point.case, point.v))
        case = point.case.replace(ybus=point.system.ybus, injection=point.system.injection)
        added_mw = point.controls.readings.added_at_slacks_mw(units)
        return cls(np.full(len(units), place), units, slack_outputs_mw(case, point.v) + added_mw)


class ActivePower:
    """Units that take over as a slack or that an action moves are held to their range.

    So are the base case's own slack units, with `slack_limits`.
    """

    def __init__(
        self,
        base: Solution,
        slack_limits: bool,
        threshold_mw: float,
        lost_load_mw: float | None,
        reference: Solution | None = None,
    ) -> None:
        """The base case is the `reference`, if there is one."""
        self._case, self._threshold_mw, self._most_lost_mw = base.case, threshold_mw, lost_load_mw
        self._units, self._output_mw = slack_units(base.case), base.result.gen.p_mw.copy()
        self._before_mw = reference.result.gen.p_mw.copy() if reference else self._output_mw
        self._own = slack_units(reference.case) if reference else self._units
        self._is_held = base.flow.monitor.watched_buses[base.case.topology.gen_bus]
        if not slack_limits:
            self._is_held[self._own] = False

    @cached_property
    def _limits(self) -> Floats:
        gen = self._case.grid.net.gen
        return np.where(self._is_held, [gen.p_min_mw, gen.p_max_mw], np.nan)

    def in_lanes(self, effects: Effects, outages: Ints, places: Ints, beyond_schedule: Floats) -> SlackOutputs:
        """The outputs at some places that the lanes solved, from what each reference gives beyond its schedule."""
        case, scheduled = self._case, self._case.inputs.p_mw
        unit = self._units[None].repeat(len(places), axis=0)
        p_mw = beyond_schedule[places] * case.grid.net.base_mva + scheduled[unit]
        needs_look = effects.splits.replaces_slack[outages[places]] | (effects.shared_slack is not None)
        if effects.amounts:
            needs_look |= np.diff(effects.amounts.at_units.rows.start)[outages[places]] > 0
        for k in needs_look.nonzero()[0].tolist():
            outage = int(outages[places[k]])
            running, pickup = np.zeros(len(scheduled), dtype=bool), np.zeros(len(scheduled))
            running[case.gen_row], pickup[case.gen_row] = effects.splits.running(outage), effects.pickup_mw(outage)
            if effects.amounts:
                rows, moved_mw = effects.amounts.at_units.at(outage)
                pickup[rows] += moved_mw
            unit[k] = slack_units(case, running)
            # The lanes took a lost slack unit's whole output off its bus, which is more than its schedule.
            p_mw[k] += np.where(unit[k] != self._units, scheduled[unit[k]] - self._output_mw[self._units], 0.0)
            p_mw[k] += pickup[unit[k]]
        return SlackOutputs(places.repeat(len(self._units)), unit.ravel(), p_mw.ravel())

    def in_base_case(self) -> Columns:
        """The base case's own violations."""
        outputs = SlackOutputs(np.full(len(self._units), -1), self._units, self._output_mw[self._units])
        return self._breaches(outputs, again=True)

    def findings(
        self, items: Ints, parts: list[SlackOutputs], solved: Bools, lost_load_mw: Floats, amounts: Amounts | None
    ) -> tuple[Columns, Columns]:
        """The violations of some outages, named by `items`; and each one's slack output.

        If there are violations, it also has each outage's severity and count.
        """
        checked = outputs = SlackOutputs.joined(parts)
        if amounts:
            checked = SlackOutputs.joined([outputs, self._moved(amounts, items, solved, outputs)])
        found = self._breaches(checked, again=False)
        if self._most_lost_mw is not None:
            place = np.flatnonzero(solved & (lost_load_mw > self._most_lost_mw + _MARGIN_MW))
            lost: dict[str, Any] = {"item": place, "kind": LOST_LOAD, "element": 0, "value": lost_load_mw[place]}
            lost |= {"limit": self._most_lost_mw, "base_value": 0.0, "new": True}
            found = {name: np.append(found[name], np.broadcast_to(lost[name], place.shape)) for name in found}
        totals = {"slack_p_mw": np.where(solved, sum_by(outputs.place, outputs.p_mw, len(items)), np.nan)}
        if not len(place := found["item"]):
            return found, totals
        excess = np.abs(found["value"] - np.where(found["new"], found["limit"], found["base_value"]))
        totals["severity"] = sum_by(place, scores(found["kind"], excess), len(items))
        totals["violations"] = np.bincount(place, minlength=len(items))
        return found | {"item": items[place]}, totals

    def _moved(self, amounts: Amounts, items: Ints, solved: Bools, slacks: SlackOutputs) -> SlackOutputs:
        """The units, other than the slacks, that actions move beyond their range. One at 0 MW counts as stopped."""
        rows, count = amounts.at_units.rows, len(self._output_mw)
        place, entry = Lists(rows.start, np.arange(len(rows.item))).gather(items)
        unit, moved_mw = rows.item[entry], amounts.at_units.values[entry]
        p_mw, (low, high) = amounts.output_mw[unit] + moved_mw, self._limits[:, unit]
        is_beyond = np.where(moved_mw > 0, p_mw > high, p_mw < low) & (abs(moved_mw) > _MARGIN_MW)
        chosen = solved[place] & is_beyond & (abs(p_mw) > _MARGIN_MW)
        chosen &= ~np.isin(place * count + unit, slacks.place * count + slacks.unit)
        return SlackOutputs(place[chosen], unit[chosen], p_mw[chosen])

    def _breaches(self, outputs: SlackOutputs, again: bool) -> Columns:
        """One of the base case is listed `again` in any case, and otherwise only if it is worse by the threshold."""
        if not np.count_nonzero(self._is_held[outputs.unit]):
            return dict(_NO_BREACHES)
        (low, high), before = self._limits[:, outputs.unit], self._before_mw[outputs.unit]
        above = outputs.p_mw > high
        if not (above | (outputs.p_mw < low)).any():
            return dict(_NO_BREACHES)
        limit, sign = np.where(above, high, low), np.where(above, 1.0, -1.0)
        old = np.isin(outputs.unit, self._own) & (sign * (before - limit) > _MARGIN_MW)
        listed = sign * (outputs.p_mw - limit) > _MARGIN_MW
        if not again:
            listed &= ~old | (sign * (outputs.p_mw - before) > self._threshold_mw + _MARGIN_MW)
        columns = {"item": outputs.place, "kind": np.where(above, P_MAX, P_MIN), "element": outputs.unit + 1}
        columns |= {"value": outputs.p_mw, "limit": limit, "base_value": before, "new": ~old}
        return {name: column[listed] for name, column in columns.items()}
