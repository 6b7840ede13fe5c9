"""A plan, checked by the plain power flow of tests/twin.py."""

from functools import cache

import numpy as np

import pflow
from pflow.io.study_file import StudyFile
from tests import twin

OUTAGES = [4, 5, 11, 12, 13, 15, 16, 17, 18, 19, 20]


@cache
def example(**options):
    return pflow.ReactivePlanning.from_file("beordo14", threads=1, **options).solve()


@cache
def example_network():
    net = StudyFile("beordo14").network
    return net.with_bus([1, 2, 3, 6, 8], vm_min_pu=0.9, vm_max_pu=1.1)


def applied(net, result, interval):
    """The network with an interval's rows of the schedule."""
    schedule = result.schedule
    for k in np.flatnonzero(schedule.interval == interval):
        element, setting = schedule.element[k], schedule.setting[k]
        if schedule.kind[k] == "gen_vm":
            net = net.with_gen(np.flatnonzero(net.gen.bus == element) + 1, vm_set_pu=setting)
        elif schedule.kind[k] == "tap":
            net = net.with_branch(element, tap=setting)
        else:
            net = net.with_bus(element, shunt_b_mvar=setting)
    return net


def state(net, outage=None):
    """The load buses' voltages, the worst voltage and reactive breaches (pu), and the losses."""
    m = twin.model(net, [outage] if outage else [])
    v = twin.solve(m, twin.voltages(net.bus))[0]
    loads, holding = m.live & (m.kind == 1), m.live & (m.kind > 1)
    vm, q = abs(v), (v * (m.ybus @ np.nan_to_num(v)).conj() + m.load).imag
    vm_breach = np.maximum(vm - net.bus.vm_max_pu, net.bus.vm_min_pu - vm)[loads].max()
    return vm[loads], vm_breach, np.maximum(q - m.q_max, m.q_min - q)[holding].max(), twin.flows(net, m, v)[1]


def worst_breach(net, outages, banded, margin):
    """Over all networks, at the load factors `banded`; and of the reactive limits alone at `margin`."""
    worst = -np.inf
    for factor in (*banded, margin):
        scaled = net.scaled(factor)
        for outage in (None, *outages):
            _, vm, q, _ = state(scaled, outage)
            worst = max(worst, q, vm if factor in banded else -np.inf)
    return worst


def ring(**bus):
    """A load behind two lines of j0.5 from a source of 0.9 to 1 pu. One line carries at most V²/(2x) = 100 MW."""
    return pflow.Network(
        bus=pflow.Buses(**{"id": [1, 2], "type": [3, 1], "load_p_mw": [0, 50], "vm_max_pu": [1, 1.1]} | bus),
        gen=pflow.Generators(bus=1),
        branch=pflow.Branches(from_bus=[1, 1], to_bus=2, x_pu=0.5),
    )


def plan(net, **options):
    return pflow.ReactivePlanning(net, **{"threads": 1} | options).solve()


def widened(net, mvar):
    return net.replace(gen=net.gen.replace(q_min_mvar=net.gen.q_min_mvar - mvar, q_max_mvar=net.gen.q_max_mvar + mvar))


def screened(result, interval, outages=None, ignored=(), **options):
    """The violations that `ContingencyScreen` finds in an interval; at its margin point, the reactive ones alone."""
    own, net, found = result.interval, result.network_at(interval), []
    start, end, margin = (column[interval - 1] for column in (own.start_factor, own.end_factor, own.margin_factor))
    outages = result.outage.branch[~result.outage.set_aside] if outages is None else outages
    for factor in (start, (start + end) / 2, end, margin):
        screen = pflow.ContingencyScreen(net.scaled(factor / start), outages=outages, **options).solve()
        assert screen.outage.converged.all()
        kinds = {"q_min", "q_max"} | ({"overload", "undervoltage", "overvoltage"} if factor < margin else set())
        rows = zip(screen.violation.kind, screen.violation.element, screen.violation.value, strict=True)
        found += [(factor, *row) for row in rows if row[0] in kinds - set(ignored)]
    return found
