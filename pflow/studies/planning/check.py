"""The independent check of a setting: power flows and a continuation in every network, with no optimisation."""

from typing import NamedTuple

import numpy as np

from ...continuation.curve import Curve
from ...continuation.tracer import Steps, trace
from ...kernels.reactive import Limits, own_limits
from ...model.case import Case
from ...model.monitor import LEAST_BREACH_MVAR
from ...model.state import State
from ...opf.blocks import Bounds
from ...powerflow import starts, status
from ...powerflow.fallbacks import Fallbacks
from ...powerflow.point import Point
from ...runs.threads import in_threads
from ...table import Bools, Complexes, Floats, Texts, texts
from .day import BETWEEN, Day, Interval, LoadLevel
from .optimum import TOLERANCE
from .outages import INTACT
from .screening import PlanScreen
from .system import PlanSystem, Room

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
    outages, loads = np.append(INTACT, system.outages.all), ~system.holds & ~system.grid.is_star
    planned = system.case.changed(system.change(setting))
    q_tolerance = max(TOLERANCE, LEAST_BREACH_MVAR / system.grid.net.base_mva)
    tolerance = np.array([0.0, TOLERANCE, q_tolerance])  # of a flow, a voltage and a reactive output
    solved, excess, loading = np.ones(len(outages), bool), np.zeros((len(outages), 3)), np.full(len(outages), np.nan)
    voltages, between = [np.array([np.nan])], []
    for level in (interval.start, interval.start.halfway_to(interval.end), interval.end):
        # The screen lists only breaches. In a band as narrow as the intact network's, those include the extremes.
        loaded, (lower, upper) = planned.changed(day.change(level)), np.array(system.band)
        vm = screen.power_flow(loaded).result.bus.vm_pu[system.grid.bus_row[loads]]
        lower[loads] = np.fmax(lower[loads], np.fmin(vm.min(initial=np.inf), upper[loads]))
        upper[loads] = np.fmin(upper[loads], np.fmax(vm.max(initial=0.0), lower[loads]))
        seen = screen.screen(loaded, Room(), system.outages.all, threads, Bounds(lower, upper))
        found, quantity = seen.breaches, (seen.breaches.kind + 1) // 2
        np.maximum.at(excess, (found.outage + 1, quantity), found.excess)
        solved[seen.unsolved + 1] = False
        loading = np.fmax(loading, seen.max_loading_pct)
        voltages += [vm, found.value[quantity == 1][loads[found.place[quantity == 1]]]]
        if level.name == BETWEEN:
            between += [
                (outage, level) for outage in np.unique(found.outage[found.excess > tolerance[quantity]]).tolist()
            ]

    reach, end, end_bus = _first_limits(system, screen, day, interval, planned, 2 * q_tolerance, threads)
    wanted = interval.margin.factor / interval.heavier.factor
    holds = reach >= wanted * (1 - TOLERANCE)
    for k in np.flatnonzero(~holds & (reach > 1)):
        for multiple in (reach[k], (reach[k] + wanted) / 2):
            between.append((int(outages[k]), interval.heavier.scaled(multiple)._replace(name=BETWEEN, banded=False)))
    passed = solved & holds & (excess <= tolerance).all(axis=1)
    excess[~solved], everywhere = np.nan, np.concatenate(voltages)
    envelope = float(np.fmin.reduce(everywhere)), float(np.fmax.reduce(everywhere))
    return Check(passed, solved, excess[:, 1], excess[:, 2], loading, reach, end, end_bus, *envelope, between)


def _first_limits(
    system: PlanSystem, screen: PlanScreen, day: Day, interval: Interval, planned: Case, room: float, threads: int
) -> tuple[Floats, Texts, Floats]:
    """Trace each network from the heavier end to its nose, or to the first reactive limit that it passes by `room`."""
    level, outages = interval.heavier, [INTACT, *system.outages.all.tolist()]
    intact, stretch = planned.changed(day.change(level)), interval.margin.factor / level.factor - 1
    base, pickups = screen.power_flow(intact), screen.pickups(intact, outages)
    # What the units pick up goes straight from its value there to that at the margin point.
    further = (
        screen.pickups(planned.changed(day.change(interval.margin)), pickups) if pickups and stretch > 1e-6 else {}
    )

    def growth(case: Case, outage: int) -> tuple[Complexes, Complexes, Limits]:
        more = (further[outage] - pickups[outage]) / stretch if outage in further else pickups.get(outage, 0.0)
        demand, (holds, lower, upper) = level.per_unit(case, level.output + more), system.bus_limits(outage)
        buses = np.flatnonzero(holds)
        q_min, q_max = (lower - room - case.demand.imag)[buses], (upper + room - case.demand.imag)[buses]
        return (
            -demand.sum(axis=0),
            np.ascontiguousarray(demand[1:].T),
            own_limits(buses, q_min, q_max, case.vm_set[buses]),
        )

    usual, settings = growth(intact, INTACT), base.flow.settings

    def follow(outage: int) -> tuple[float, str, float]:
        case = system.outages.applied(intact, outage, pickups.get(outage))
        attempt = Fallbacks(case, settings).retry(starts.fitted(case, base.state))
        if attempt.status not in (status.SOLVED, status.ROUND_OFF):
            return np.nan, attempt.status, np.nan
        direction, dependent, limits = usual if case.injection is intact.injection else growth(case, outage)
        limited = (case.growing(dependent) if dependent.any() else case).replace(limits=limits)
        found = trace(Curve(Point(limited, State(attempt.point.v), 0), 1.0, direction, None, settings.tol), _STEPS)
        bus = system.grid.bus_id(found.end.place) if found.end.place >= 0 else np.nan
        return found.points[-1].load_factor, found.end.kind, bus

    reach, end, bus = zip(*in_threads(follow, outages, threads), strict=True)
    return np.array(reach), texts(*end), np.array(bus, dtype=np.float64)
