"""The types for which a screen's loop is compiled, known before there is a grid to screen."""

from typing import Any

import numba
import numpy as np

from ..kernels import border
from ..kernels.admittance import TwoPorts, Ybus
from ..kernels.equations import System
from ..kernels.graph import Graph
from ..kernels.jit import INDEX
from ..kernels.lanes import monitor, state
from ..kernels.lanes.extremes import NO_EXTREMES
from ..kernels.lanes.job import Job
from ..kernels.reactive import own_limits
from ..kernels.simd import LANE_SET, LANES
from ..kernels.symbolic import Pattern
from .engine import loop_of_outages, no_outage, queue_of


def signature_of_loop(buses: int, q_limits: bool) -> tuple[Any, ...]:
    """The types that `Engine.run_bordered` gives its loop, from an example with one bus and no branch."""
    whole_number, real, complex_, flag = (np.zeros(1, kind) for kind in (np.int64, float, complex, bool))
    index, table, start = np.zeros(0, INDEX), np.zeros((1, 4)), np.zeros(2, INDEX)
    system = System(Ybus(start, index, complex_, index), complex_, real, np.zeros((1, 2)))
    pattern, single = Pattern(start, index, index, np.zeros(1, np.int32)), table.astype(np.float32)
    two_ports = TwoPorts(index.reshape(0, 2), table + 0j, index.reshape(0, 4))
    own = state.OwnInjections(table, real, whole_number, whole_number, 1.0, table + 0j)
    factors = pattern, table, state.Preconditioner(start, index, single, single)
    base = state.Base(system, two_ports, complex_, *factors, own, flag, flag)
    watch = monitor.Watch(real, real, table, np.zeros(1, LANE_SET), whole_number, table, complex_, whole_number, table)
    listed = table.astype(np.int64), real, whole_number
    findings = monitor.Findings(table, table + 0j, table, *listed, NO_EXTREMES)
    job = Job(no_outage(), watch, state.new_lanes(base, 0, False, False), findings, whole_number, 1.0)
    storage = loop_of_outages(buses).allocate(base, *border.allocate(1, LANES, 1, 1))
    limits = own_limits(whole_number, real, real, real)
    switchable = state.Switchable(limits, whole_number, Graph(start, index, index), complex_)
    states = (switchable, state.new_switches(switchable, 1)) if q_limits else (None, None)
    return tuple(map(numba.typeof, (base, job, queue_of(whole_number, whole_number), storage, *states)))
