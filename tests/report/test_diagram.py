"""What the diagrams show, and where."""

import os
import pickle
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import pflow
from pflow.report.catalogue import summarise
from pflow.report.diagram.layout import MOST_BUSES, places
from tests.report.grids import corridor
from tests.support import case

RED, VIOLET, TEAL, GREY, BLACK = "#d32020", "#8a4fbf", "#4d9a94", "#a9b1bc", "#1c2430"


def drawn(result, key):
    """A diagram's caption, and each mark by its tip."""
    figure = ElementTree.fromstring(summarise(result).cards(100).diagrams[key])
    return figure.findtext("figcaption"), {mark.findtext("title"): mark for mark in figure.find("svg").findall("g")}


def colours(marks):
    return {int(tip.split()[1]): mark.get("stroke") for tip, mark in marks.items() if tip.startswith("branch")}


def test_colours_tell_new_violations_from_old_ones():
    result = pflow.ContingencyScreen(corridor()).solve()
    assert colours(drawn(result, "outage-1")[1]) == {1: BLACK, 2: RED, 3: VIOLET, 4: TEAL}
    assert colours(drawn(result, "outage-3")[1]) == {1: TEAL, 2: TEAL, 3: BLACK, 4: TEAL}
    assert colours(drawn(pickle.loads(pickle.dumps(result)), "branch-1")[1]) == {1: RED, 2: BLACK, 3: VIOLET, 4: TEAL}


@pytest.mark.parametrize("outage", [pflow.Outage(branches=8), pflow.Outage(gens=5, branches=[36, 38])], ids=str)
def test_every_number_is_that_of_the_outage_solved_alone(outage):
    net = case("case118").with_branch(range(1, 187), rate_a_mva=200)
    alone = net.with_branch(outage.branches, in_service=False)
    alone = pflow.PowerFlow(alone.with_gen(outage.gens, in_service=False) if outage.gens else alone).solve()
    _, marks = drawn(pflow.ContingencyScreen(net, outages=[outage]).solve(), "outage-1")
    voltages = {int(tip.split()[1].strip(",")): float(vm[1]) for tip in marks if (vm := re.search(r"([\d.]+) pu", tip))}
    loadings = {int(tip.split()[1]): float(pct[1]) for tip in marks if (pct := re.search(r"([\d.]+) %", tip))}
    assert 8 <= len(voltages) <= MOST_BUSES + 8 and len(loadings) >= 8
    assert list(voltages.values()) == pytest.approx(alone.bus.vm_pu[np.array(list(voltages)) - 1], abs=6e-4)
    assert list(loadings.values()) == pytest.approx(alone.branch.loading_pct[np.array(list(loadings)) - 1], abs=0.51)
    assert {row for row, colour in colours(marks).items() if colour == BLACK} == set(outage.branches)
    assert any("unit out" in tip for tip in marks) == bool(outage.gens)


@pytest.mark.skipif("PFLOW_TEST_FILES" not in os.environ, reason="PFLOW_TEST_FILES is not set")
def test_controls_take_the_screen_s_own_steps():
    folder = Path(os.environ["PFLOW_TEST_FILES"]) / "planning"
    net = pflow.load(folder / "savnw_v34.raw")
    result = pflow.ContingencyScreen(net, outages=folder / "savnw.con", controls="all").solve()
    assert len(result.action) and "Only its listed" not in "".join(summarise(result).cards(100).diagrams.values())


def test_a_folder_shows_only_what_it_holds(tmp_path):
    pflow.ContingencyScreen(corridor(), details=[2], out=tmp_path).solve()
    caption, marks = drawn(pflow.load_result(tmp_path), "outage-1")
    assert "Only its listed violations" in caption and not any(" pu" in tip for tip in marks)
    assert colours(marks) == {1: BLACK, 2: RED, 3: VIOLET, 4: GREY}
    assert colours(drawn(pflow.load_result(tmp_path), "outage-2")[1]) == {1: RED, 2: BLACK, 3: VIOLET, 4: TEAL}


def test_an_unsolved_outage_shows_the_base_case():
    result = pflow.ContingencyScreen(corridor().with_branch([1, 2], x_pu=0.5), outages=[1]).solve()
    caption, marks = drawn(result, "outage-1")
    assert caption.startswith("The base case") and "no solution" in caption and colours(marks)[1] == BLACK


def test_a_ring_is_laid_out_as_a_regular_polygon_and_a_chain_as_a_line():
    steps = np.column_stack([np.arange(8), (np.arange(8) + 1) % 8])
    ring = places(8, steps)
    radii = np.hypot(*(ring - ring.mean(axis=0)).T)
    assert radii == pytest.approx(radii.mean(), rel=0.02)
    chain = places(8, steps[:-1])
    assert np.abs(np.diff(chain[:, 0])) == pytest.approx(1, abs=0.02) and np.ptp(chain[:, 1]) < 0.5


@pytest.mark.parametrize("seed", range(8))
def test_no_two_buses_meet(seed):
    rng = np.random.default_rng(seed)
    ends = rng.integers(0, MOST_BUSES, (rng.integers(0, 26), 2))
    assert pdist(places(MOST_BUSES, ends[ends[:, 0] != ends[:, 1]])).min() > 0.3


def test_a_branch_that_is_not_watched_shows_no_change_from_one_rating_to_another():
    net = corridor().with_branch(4, rate_b_mva=1000)
    result = pflow.ContingencyScreen(net, outages=[1], outage_rating="B", monitor_branches=[2]).solve()
    assert ["→" in tip for tip in sorted(drawn(result, "outage-1")[1]) if tip.startswith("branch")] == [0, 1, 0, 0]


def test_an_unsolved_outage_shows_no_change_under_an_emergency_rating():
    net = corridor().with_branch([1, 2], x_pu=0.5, rate_b_mva=1000)
    result = pflow.ContingencyScreen(net, outages=[1], outage_rating="B").solve()
    text = "".join(text for mark in drawn(result, "outage-1")[1].values() for text in mark.itertext())
    assert not result.outage.converged[0] and " %" in text and "→" not in text
