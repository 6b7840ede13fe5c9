"""One prepared power flow from a flat start, with flows: beside lightsim2grid, and method against method."""

import numpy as np
import pytest

import pflow
from bench import lightsim
from pflow.powerflow.methods import METHODS
from tests import twin
from tests.support import IEEE, case

SIDES = ["lightsim2grid newton", "newton", "auto", *(f"lightsim2grid {name}" for name in list(lightsim.METHODS)[1:])]


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("name", lightsim.PEGASE)
def test_beside_lightsim(name, side, timed, benchmark):
    net = case(name)
    if side.startswith("lightsim2grid"):
        v = timed("power_flow", name, side, lightsim.Peer(net, side.split(" ", 1)[1]).power_flow)
        benchmark.extra_info["failed"] = not len(v)
    else:
        v = twin.voltages(timed("power_flow", name, side, pflow.PowerFlow(net, method=side, start="flat").solve).bus)
    if len(v):
        np.testing.assert_allclose(v, twin.power_flow(net)[0], atol=1e-6)


@pytest.mark.parametrize("method", ["auto", *METHODS])
@pytest.mark.parametrize(
    "name", [*IEEE, "ill11pv", "ill43", "case1888rte", "case3012wp", "case9241pegase", "case13659pegase"]
)
def test_methods(name, method, timed, benchmark):
    result = timed("methods", name, method, pflow.PowerFlow(case(name), method=method, start="flat").solve, rounds=5)
    benchmark.extra_info.update(iterations=result.iterations, status=result.status)
    if result.status == "solved":
        np.testing.assert_allclose(twin.voltages(result.bus), twin.power_flow(case(name))[0], atol=1e-6)
