"""One prepared power flow from a flat start, with flows: beside lightsim2grid, and method against method."""

import numpy as np
import pytest

import pflow
from bench import lightsim
from bench.headlines import PEGASE
from pflow.powerflow.methods import METHODS
from tests import twin
from tests.support import IEEE, case


@pytest.mark.parametrize("name", PEGASE)
def test_beside_lightsim(name, in_turns, benchmark):
    net = case(name)
    sides = {f"lightsim2grid {method}": lightsim.Peer(net, method).power_flow for method in lightsim.METHODS}
    sides |= {method: pflow.PowerFlow(net, method=method, start="flat").solve for method in ("newton", "auto")}
    found, expected = in_turns("power_flow", name, sides, 100_000 // len(net.bus)), twin.power_flow(net)[0]
    for cell in benchmark.extra_info["cells"]:
        v = found[cell["column"]]
        v = twin.voltages(v.bus) if isinstance(v, pflow.PowerFlowResult) else v
        cell["failed"] = not len(v)
        if len(v):
            np.testing.assert_allclose(v, expected, atol=1e-6)


@pytest.mark.parametrize("method", ["auto", *METHODS])
@pytest.mark.parametrize(
    "name", [*IEEE, "ill11pv", "ill43", "case1888rte", "case3012wp", "case9241pegase", "case13659pegase"]
)
def test_methods(name, method, timed, benchmark):
    result = timed("methods", name, method, pflow.PowerFlow(case(name), method=method, start="flat").solve, rounds=5)
    benchmark.extra_info.update(iterations=result.iterations, status=result.status)
    if result.status == "solved":
        np.testing.assert_allclose(twin.voltages(result.bus), twin.power_flow(case(name))[0], atol=1e-6)
