"""The independent check of a setting: power flows and a continuation in every network, with no optimisation."""

from typing import NamedTuple

import numpy as np

from ...continuation.curve import Curve
from ...continuation.tracer import Steps, trace
from ...kernels.reactive import own_limits
from ...model.case import Case
from ...model.monitor import LEAST_BREACH_MVAR
from ...model.state import State
from ...powerflow import starts, status
from ...powerflow.fallbacks import Fallbacks
from ...powerflow.point import Point
from ...runs.threads import in_threads
from ...table import Bools, Floats, Texts, texts
from .day import BETWEEN, Day, Interval, LoadLevel
from .screening import PlanScreen
from .search import TOLERANCE
from .system import INTACT, PlanSystem, without_branch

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
    between: list[tuple[int, LoadLevel]]  # scenarios between the levels that would mend a failure


def check(system: PlanSystem, screen: PlanScreen, day: Day, interval: Interval, setting: Floats, threads: int) -> Check:
    """Check a setting against the system's limits and the interval's margin."""
    net, rows, loads = system.grid.net, np.append(INTACT, system.outages), ~system.holds & ~system.grid.is_star
    planned = system.case.changed(system.change(setting))
    place = np.zeros(len(net.branch) + 1, np.int64)
    place[rows] = np.arange(len(rows))
    q_tolerance = max(TOLERANCE, LEAST_BREACH_MVAR / net.base_mva)
    solved, excess, loading = np.ones(len(rows), dtype=bool), np.zeros((len(rows), 2)), np.full(len(rows), np.nan)
    voltages, between = [np.array([np.nan])], []
    for level in (interval.start, interval.start.halfway_to(interval.end), interval.end):
        # The screen lists only breaches. In a band as narrow as the intact network's, those include the extremes.
        loaded, lower, upper = planned.changed(day.change(level)), system.lower.copy(), system.upper.copy()
        vm = screen.power_flow(loaded).result.bus.vm_pu[system.grid.bus_row[loads]]
        lower[loads] = np.fmax(lower[loads], np.fmin(vm.min(initial=np.inf), upper[loads]))
        upper[loads] = np.fmin(upper[loads], np.fmax(vm.max(initial=0.0), lower[loads]))
        seen = screen.screen(loaded, (lower, upper), system.outages, threads)
        over, is_q = seen.excess(system.lower, system.upper), system.holds[seen.limit // 2]
        np.maximum.at(excess, (place[seen.outage], is_q.astype(int)), over)
        solved[place[seen.unsolved]] = False
        loading = np.fmax(loading, seen.max_loading_pct)
        voltages += [vm, seen.value[~is_q]]
        if level.name == BETWEEN:
            breached = seen.outage[over > np.where(is_q, q_tolerance, TOLERANCE)]
            between += [(row, level) for row in np.unique(breached).tolist()]

    heavier = planned.changed(day.change(interval.heavier))
    reach, end, end_bus = _first_limits(system, screen, heavier, interval.heavier, 2 * q_tolerance, threads)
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
    system: PlanSystem, screen: PlanScreen, intact: Case, level: LoadLevel, room: float, threads: int
) -> tuple[Floats, Texts, Floats]:
    """Trace each network from a level to its nose, or to the first reactive limit that it passes by `room`."""
    demand, buses, base = level.per_unit(intact), system.holding, screen.power_flow(intact)
    direction, dependent = -demand.sum(axis=0), np.ascontiguousarray(demand[1:].T)
    q_min, q_max = (system.lower - room - intact.demand.imag)[buses], (system.upper + room - intact.demand.imag)[buses]
    limits, settings = own_limits(buses, q_min, q_max, intact.vm_set[buses]), base.flow.settings

    def follow(row: int) -> tuple[float, str, float]:
        case = without_branch(intact, row)
        attempt = Fallbacks(case, settings).retry(starts.fitted(case, base.state))
        if attempt.status not in (status.SOLVED, status.ROUND_OFF):
            return np.nan, attempt.status, np.nan
        limited = (case.growing(dependent) if dependent.any() else case).replace(limits=limits)
        found = trace(Curve(Point(limited, State(attempt.point.v), 0), 1.0, direction, None, settings.tol), _STEPS)
        bus = system.grid.bus_id(found.end.place) if found.end.place >= 0 else np.nan
        return found.points[-1].load_factor, found.end.kind, bus

    reach, end, bus = zip(*in_threads(follow, [INTACT, *system.outages.tolist()], threads), strict=True)
    return np.array(reach), texts(*end), np.array(bus, dtype=np.float64)
