"""The largest load factor: beside lightsim2grid, route against route, and under every outage."""

import numpy as np
import pytest

import pflow
from bench.lightsim import PEGASE, Peer
from pflow.continuation.solver import METHODS
from tests import twin
from tests.studies.test_margin import without
from tests.support import case

NOSES = dict(zip(PEGASE, (1.528227, 1.800336, 1.243203), strict=True))


@pytest.mark.parametrize("side", ["lightsim2grid", *METHODS, "limits"])
@pytest.mark.parametrize("name", PEGASE)
def test_nose(name, side, timed):
    net = case(name)
    if side == "lightsim2grid":
        nose = timed("nose", name, side, Peer(net, "newton").nose(), rounds=10 if name == PEGASE[0] else 3)
        assert nose == pytest.approx(NOSES[name], abs=1e-5)
    elif side == "limits":
        result = timed("nose", name, side, lambda: pflow.ContinuationPowerFlow(net).solve(), rounds=2)
        assert twin.state_table_breach(twin.model(net.scaled(result.max_load_factor)), twin.voltages(result.bus)) < 1e-6
    else:
        result = timed(
            "nose", name, side, lambda: pflow.ContinuationPowerFlow(net, q_limits=False, method=side).solve()
        )
        assert result.max_load_factor == pytest.approx(NOSES[name], abs=1e-6)


@pytest.mark.parametrize("side", ["screen", "traces"])
@pytest.mark.parametrize("q_limits", [False, True])
def test_margins(q_limits, side, timed):
    net, row = case(PEGASE[0]), "on" if q_limits else "off"
    outages, base = np.arange(1, len(net.branch) + 1, 30 if q_limits else 10), twin.power_flow(net)
    nets = [without(net, branch, base) for branch in outages]
    ways = {
        "screen": lambda: (
            pflow.MarginScreen(net, outages=outages, q_limits=q_limits, threads=1).solve().outage.max_load_factor
        ),
        "traces": lambda: [
            pflow.ContinuationPowerFlow(each, q_limits=q_limits).solve().max_load_factor for each in nets
        ],
    }
    found = timed("margins", row, side, ways[side], len(outages), rounds=2 if q_limits else 4)
    assert np.isfinite(found).all()
    if side == "traces":
        np.testing.assert_allclose(ways["screen"](), found, atol=1e-5)
