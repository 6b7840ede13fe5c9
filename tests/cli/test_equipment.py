"""Equipment on the command line, and in summaries and pictures."""

import json
import re

import numpy as np
import pytest

import pflow
from tests.cli.test_commands import run
from tests.network.test_equipment import grid

STAR_POINT = 9


def transformer_alone(star_mvar):
    """Two units and a load on a three-winding transformer. A shunt at the star point makes its voltage the extreme."""
    return pflow.Network(
        bus=pflow.Buses(
            id=[1, STAR_POINT, 2, 3],
            type=[3, 1, 2, 1],
            load_p_mw=[0, 0, 0, 10],
            shunt_b_mvar=[0, star_mvar, 0, -star_mvar / 10],
        ),
        gen=pflow.Generators(bus=[1, 2], p_max_mw=900),
        branch=pflow.Branches(from_bus=[1, 2, 3, 1], to_bus=[STAR_POINT] * 3 + [3], r_pu=0.01, x_pu=0.1),
        transformer=pflow.Transformers(star_bus=STAR_POINT),
        winding=pflow.Windings(transformer=1, branch=[1, 2, 3]),
    )


@pytest.fixture
def use(monkeypatch):
    """Makes the commands read a network that no file format holds whole."""
    return lambda net: monkeypatch.setattr("pflow.cli.groups.Source.load", lambda _: net)


def test_info_counts_equipment(use):
    facts = json.loads(run("info", "case118", "--json").stdout)
    assert (facts["loads"], facts["shunts"], facts["hvdc_links"]) == (99, 14, 0)
    use(grid().with_branch(6, in_service=False))
    expected = {
        "loads": 6,
        "static_generators": 1,
        "static_generation_mw": 15,
        "shunts": 2,
        "three_winding_transformers": 1,
        "svcs": 1,
        "hvdc_links": 1,
        "series_devices": 0,
        "switches": 1,
        "open_switches": 1,
    }
    assert json.loads(run("info", "grid", "--json").stdout).items() >= expected.items()
    assert re.search(r"^HVDC links +1$", run("info", "grid").stdout, re.MULTILINE)


@pytest.mark.parametrize("command", ["pf", "opf --objective losses", "screen --details 4"])
@pytest.mark.parametrize(("star_mvar", "extreme"), [(-60, np.argmin), (60, np.argmax)])
def test_a_star_point_is_never_the_extreme_voltage(command, star_mvar, extreme, use):
    net = transformer_alone(star_mvar)
    assert net.bus.id[extreme(pflow.PowerFlow(net).solve().bus.vm_pu)] == STAR_POINT
    use(net)
    buses = re.findall(
        r"^(?:lowest|highest) voltage .* at bus (\d+)", run(*command.split(), "grid").stdout, re.MULTILINE
    )
    assert len(buses) == 2 and str(STAR_POINT) not in buses
