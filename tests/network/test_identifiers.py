"""Identifiers, and the references that go by them."""

import lzma
import pickle
from pathlib import Path

import numpy as np
import pytest

import pflow
from pflow.io import archive
from pflow.network import identifiers
from tests.support import assert_same, case, side_by_side


def controlled():
    return case("case14").replace(
        tap_changer=pflow.TapChangers(branch=9, bus=9, vm_set_pu=1.04),
        phase_shifter=pflow.PhaseShifters(branch_id="branch 5-6:1", p_set_mw=30),
    )


def controlled_ends(net):
    rows = np.concatenate([net.tap_changer.branch, net.phase_shifter.branch]) - 1
    return list(zip(net.branch.from_bus[rows].tolist(), net.branch.to_bus[rows].tolist(), strict=True))


def test_default_identifiers_name_the_buses_and_the_circuit():
    net = case("case9").replace(branch=pflow.Branches(from_bus=1, to_bus=4, x_pu=0.1, circuit=["", "1", "A", "A"]))
    assert net.branch.id.tolist() == ["branch 1-4:2", "branch 1-4:1", "branch 1-4:A", "branch 1-4:A#2"]
    assert net.gen.id.tolist() == ["gen 1:1", "gen 2:1", "gen 3:1"]


def test_default_identifiers_are_not_made_until_they_are_read(monkeypatch):
    monkeypatch.setattr(identifiers, "_stems", None)
    net = pflow.load("case118").scaled(1.1).with_branch(3, in_service=False)
    assert pflow.PowerFlow(pickle.loads(pickle.dumps(net))).solve().converged


def test_identifiers_survive_edits_and_storage(tmp_path):
    net = pflow.load("case118")
    net = net.replace(branch=net.branch.take(np.arange(186) != 65))  # the first of two lines from 42 to 49
    assert net.branch.id[65] == "branch 42-49:2"
    moved = pflow.load("case9").with_gen(3, bus=9)
    for one in (net, moved):
        archive.write(tmp_path / "a.npz", one)
        pflow.save(one, tmp_path / "a.m")
        pflow.save(one, tmp_path / "a.mat")
        copies = [archive.read(tmp_path / "a.npz", pflow.Network), pickle.loads(pickle.dumps(one))]
        for again in (*copies, pflow.load(tmp_path / "a.m"), pflow.load(tmp_path / "a.mat")):
            assert (again.branch.id.tolist(), again.gen.id.tolist()) == (one.branch.id.tolist(), one.gen.id.tolist())
    assert moved.gen.id[2] == "gen 3:1"


def test_copied_rows_get_identifiers_of_their_own():
    both = side_by_side(case("case9"), case("case9"))
    assert both.gen.id.tolist()[2:4] == ["gen 3:1", "gen 1001:1"]
    assert case("case9").with_gen([1, 2], id="G").gen.id.tolist() == ["G", "G#2", "gen 3:1"]


@pytest.mark.parametrize("rows", [np.arange(1, 20), np.arange(20)[::-1], np.r_[3, 0:20], np.r_[0:20, 8]])
def test_a_control_stays_on_its_branch(rows):
    net = controlled()
    taken = net.branch.take(rows)
    parts = {"bus": net.bus, "gen": net.gen, "tap_changer": net.tap_changer, "phase_shifter": net.phase_shifter}
    for branch in (taken, pflow.Branches(**taken.columns())):
        assert controlled_ends(net.replace(branch=branch)) == [(4, 9), (5, 6)]
        assert controlled_ends(pflow.Network(branch=branch, **parts)) == [(4, 9), (5, 6)]
    assert controlled_ends(net.replace(branch=taken.replace(id=""))) == [(4, 9), (5, 6)]


def test_a_control_follows_a_new_name_and_leaves_with_its_branch():
    net = controlled()
    assert net.with_branch(9, id="T2").tap_changer.branch_id.tolist() == ["T2"]
    fewer = net.replace(branch=net.branch.take(np.arange(20) != 8))
    assert (controlled_ends(fewer), fewer.notes[-1].endswith("removed: branch 4-9:1")) == ([(5, 6)], True)


def test_a_row_that_is_given_decides():
    net = controlled()
    taps = net.tap_changer
    for moved in (taps.replace(branch=8), pflow.TapChangers(**taps.columns() | {"branch": 8})):
        assert net.replace(tap_changer=moved).tap_changer.branch_id.tolist() == ["branch 4-7:1"]
    assert net.replace(tap_changer=taps.replace(branch_id="branch 4-7:1")).tap_changer.branch.tolist() == [8]
    by_hand = net.replace(branch=net.branch.take(np.arange(1, 20)), tap_changer=taps.replace(branch=taps.branch - 1))
    assert controlled_ends(by_hand) == [(4, 9), (5, 6)]
    plain = {name: column for name, column in net.branch.columns().items() if name != "id"}
    assert controlled_ends(net.replace(branch=pflow.Branches(**plain))) == [(4, 9), (5, 6)]


def test_costs_stay_with_their_units():
    net = case("case9")
    assert net.replace(gen=net.gen.take([2, 0])).cost_p.data[:, 0].tolist() == [0.1225, 0.11]


def test_a_network_that_the_first_release_pickled_opens():
    """It is case14 with the controls of `controlled`."""
    stored = Path(__file__).parents[1] / "data" / "stored" / "networks-1" / "case14.pickle.xz"
    net = pickle.loads(lzma.decompress(stored.read_bytes()))
    assert_same(net, controlled())
    assert controlled_ends(net.replace(branch=net.branch.take(np.arange(1, 20)))) == [(4, 9), (5, 6)]
