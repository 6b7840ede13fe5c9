"""The independent check of a setting: power flows and a continuation in every network, with no optimisation."""

from typing import NamedTuple

import numpy as np

from ...continuation.curve import Curve
from ...continuation.direction import Direction
from ...continuation.tracer import Steps, trace
from ...model.change import Change
from ...model.monitor import LEAST_BREACH_MVAR
from ...model.state import State
from ...network.model import Network
from ...powerflow import starts, status
from ...powerflow.base import BaseFlow
from ...powerflow.fallbacks import Fallbacks
from ...powerflow.point import Point
from ...runs.threads import in_threads
from ...table import Bools, Floats, Texts, texts
from ..power_flow import PowerFlow
from .day import BETWEEN, Day, Interval, Level
from .search import TOLERANCE
from .survey import one_by_one, survey, with_limits
from .system import INTACT, PlanSystem

_STEPS = Steps(stop_at_switch=True)


class Check(NamedTuple):
    """Arrays go by network: the intact one, and then the outages."""

    passed: Bools
    solved: Bools  # at the start, the middle and the end
    vm_excess: Floats  # the worst breaches there, per unit
    q_excess: Floats
    max_loading_pct: Floats
    reach: Floats  # the multiple of the heavier end at which the continuation ends
    end: Texts
    end_bus: Floats
    vm_min: float  # of the load buses, in all networks
    vm_max: float
    between: list[tuple[int, Level]]  # scenarios between the levels that would mend a failure


def check(system: PlanSystem, day: Day, interval: Interval, setting: Floats, threads: int) -> Check:
    """Check a setting against the system's limits and the interval's margin."""
    net, rows, loads = system.network(setting), np.append(INTACT, system.outages), ~system.holds
    place = np.zeros(len(net.branch) + 1, np.int64)
    place[rows] = np.arange(len(rows))
    q_tolerance = max(TOLERANCE, LEAST_BREACH_MVAR / net.base_mva)
    solved, excess, loading = np.ones(len(rows), dtype=bool), np.zeros((len(rows), 2)), np.full(len(rows), np.nan)
    voltages, between = [np.array([np.nan])], []
    for level in (interval.start, interval.start.halfway_to(interval.end), interval.end):
        # The screen lists only breaches. In a band as narrow as the intact network's, those include the extremes.
        loaded, lower, upper = day.network(level, net), system.lower.copy(), system.upper.copy()
        vm = PowerFlow(loaded).solve().bus.vm_pu[system.grid.bus_row[loads]]
        lower[loads] = np.fmax(lower[loads], np.fmin(vm.min(initial=np.inf), upper[loads]))
        upper[loads] = np.fmin(upper[loads], np.fmax(vm.max(initial=0.0), lower[loads]))
        seen = survey(system, loaded, (lower, upper), system.outages, threads)
        if (seen.outage == INTACT).any():
            seen = one_by_one(system, loaded, (lower, upper), seen)
        over, is_q = seen.excess(system.lower, system.upper), system.holds[seen.limit // 2]
        np.maximum.at(excess, (place[seen.outage], is_q.astype(int)), over)
        solved[place[seen.unsolved]] = False
        intact = np.fmax.reduce(seen.screen.base.branch.loading_pct, initial=np.nan)
        loading = np.fmax(loading, np.append(intact, seen.screen.outage.max_loading_pct))
        voltages += [vm, seen.value[~is_q]]
        if level.name == BETWEEN:
            breached = seen.outage[over > np.where(is_q, q_tolerance, TOLERANCE)]
            between += [(row, level) for row in np.unique(breached).tolist()]

    room = np.where(system.holds, 2 * q_tolerance, np.inf)
    limited = with_limits(system, net, system.lower - room, system.upper + room)
    reach, end, end_bus = _first_limits(system, day, interval.heavier, limited, threads)
    wanted = interval.margin.factor / interval.heavier.factor
    holds = reach >= wanted * (1 - TOLERANCE)
    for k in np.flatnonzero(~holds & (reach > 1)):
        for multiple in (reach[k], (reach[k] + wanted) / 2):
            between.append((int(rows[k]), interval.heavier.scaled(multiple)._replace(name=BETWEEN, banded=False)))
    passed = solved & holds & (excess <= [TOLERANCE, q_tolerance]).all(axis=1)
    excess[~solved], everywhere = np.nan, np.concatenate(voltages)
    envelope = float(np.fmin.reduce(everywhere)), float(np.fmax.reduce(everywhere))
    return Check(passed, solved, excess[:, 0], excess[:, 1], loading, reach, end, end_bus, *envelope, between)


def _first_limits(
    system: PlanSystem, day: Day, level: Level, net: Network, threads: int
) -> tuple[Floats, Texts, Floats]:
    """Trace each network from a level to its first reactive limit or its nose."""
    here, target = day.network(level, net), day.network(level.scaled(2.0), net)
    flow = BaseFlow.of(here, q_limits=True, slack_q_limits=True)
    intact, settings = flow.case, flow.settings
    growth = Direction(intact, target, None, None).growth(intact)
    grid, unlimited = intact.grid, intact.limits_at(np.zeros(intact.grid.size, dtype=bool))
    first = Fallbacks(intact.replace(limits=unlimited), settings).auto(State(starts.stored(intact), origin="case"))
    start = State(first.point.v)

    def follow(row: int) -> tuple[float, str, float]:
        case = intact if row == INTACT else intact.changed(Change(opened=np.array([row]), keeps_islands=True))
        case = case.growing(growth.dependent)
        attempt = Fallbacks(case.replace(limits=unlimited), settings).retry(start, False)
        if attempt.status not in (status.SOLVED, status.ROUND_OFF):
            return np.nan, attempt.status, np.nan
        point = Point(case, State(attempt.point.v), 0)
        found = trace(Curve(point, 1.0, growth.injection, None, settings.tol), _STEPS)
        bus = grid.net.bus.id[grid.bus_row[found.end.place]] if found.end.place >= 0 else np.nan
        return found.points[-1].load_factor, found.end.kind, bus

    reach, end, bus = zip(*in_threads(follow, [INTACT, *system.outages.tolist()], threads), strict=True)
    return np.array(reach), texts(*end), np.array(bus, dtype=np.float64)
