"""The largest load factor: beside lightsim2grid, route against route, and under every outage."""

import numpy as np
import pytest

import pflow
from bench.headlines import NOSES, PEGASE
from bench.lightsim import Peer
from pflow.studies.continuation import METHODS
from tests import twin
from tests.studies.test_margin import without
from tests.support import case


@pytest.mark.parametrize("name", PEGASE)
def test_nose(name, in_turns):
    net = case(name)
    sides = {
        way: lambda way=way: pflow.ContinuationPowerFlow(net, q_limits=False, method=way).solve() for way in METHODS
    }
    sides |= {"limits": lambda: pflow.ContinuationPowerFlow(net).solve()}
    found = in_turns("nose", name, {"lightsim2grid": Peer(net, "newton").nose()} | sides, 40_000 // len(net.bus))
    assert found["lightsim2grid"] == pytest.approx(NOSES[name], abs=1e-5)
    assert [found[way].max_load_factor for way in METHODS] == pytest.approx([NOSES[name]] * len(METHODS), abs=1e-6)
    limited = found["limits"]
    assert twin.state_table_breach(twin.model(net.scaled(limited.max_load_factor)), twin.voltages(limited.bus)) < 1e-6


@pytest.mark.parametrize("q_limits", [False, True])
def test_margins(q_limits, in_turns):
    net, row = case(PEGASE[0]), "on" if q_limits else "off"
    sample, base = np.arange(0, len(net.branch), 60 if q_limits else 20), twin.power_flow(net)
    nets = [without(net, row + 1, base) for row in sample]

    def screen(threads):
        return lambda: pflow.MarginScreen(net, q_limits=q_limits, threads=threads).solve().outage.max_load_factor

    def traces():
        return [pflow.ContinuationPowerFlow(each, q_limits=q_limits).solve().max_load_factor for each in nets]

    found = in_turns("margins", row, {"screen": screen(1), "two threads": screen(2), "traces": traces}, 1, len)
    np.testing.assert_array_equal(found["screen"], found["two threads"])
    assert np.isfinite(found["screen"]).all()
    np.testing.assert_allclose(found["screen"][sample], found["traces"], atol=1e-5)
