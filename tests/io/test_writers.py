import json

import numpy as np
import pytest
from scipy.io import loadmat
from typer.testing import CliRunner

import pflow
from pflow.cli import app
from tests.io.samples import SAMPLES, assert_close_networks, injections, read, text_of, ybus
from tests.support import case, random_grid

pytestmark = pytest.mark.filterwarnings("ignore::pflow.DataWarning")

DC_LINES = "mpc.dcline = [30 7 1 25 0 3 -2 1 1 0 99 -9 9 -9 9 1 0.04; 30 1200 0 5 5 0 0 1 1 0 9 0 0 0 0 0 0];\n"


def awkward():
    net = random_grid(3)
    net = net.with_branch(range(1, 20), b_from_pu=-0.02, g_to_pu=0.001, circuit="long", name='it\'s "x" / y, z')
    net = net.with_bus(net.bus.id[:4], name="1, 'B', 230, 1", fixed_p_mw=3, load_admittance_q_mvar=2)
    return net.with_bus(net.bus.id[3:9], load_current_p_mw=0.7).replace(name="1, 'B', 230, 1")


NETWORKS = {name: lambda name=name: read(name) for name in SAMPLES} | {
    "awkward": awkward,
    "300": lambda: case("case300"),
}


@pytest.mark.parametrize("suffix", [".m", ".MAT"])
@pytest.mark.parametrize("name", NETWORKS)
def test_matpower_files_read_back_whole(name, suffix, tmp_path):
    net = NETWORKS[name]()
    pflow.save(net, tmp_path / f"a{suffix}", comment="two\nlines")
    assert_close_networks(pflow.load(tmp_path / f"a{suffix}"), net)


@pytest.mark.parametrize("name", NETWORKS)
def test_raw_files_read_back_with_the_same_matrix_and_injections(name, tmp_path):
    net = NETWORKS[name]()
    pflow.save(net, tmp_path / "a.raw", comment="0\nQ")
    again = pflow.load(tmp_path / "a.raw")
    np.testing.assert_allclose(ybus(again), ybus(net), rtol=0, atol=1e-10)
    np.testing.assert_allclose(injections(again, 0.9), injections(net, 0.9), rtol=0, atol=1e-10)
    assert again.bus.fixed_p_mw.tolist() == net.bus.fixed_p_mw.tolist()
    for table in ("tap_changer", "phase_shifter", "switched_shunt", "area"):
        assert len(getattr(again, table)) == len(getattr(net, table))
    np.testing.assert_allclose(*(pflow.PowerFlow(one).solve().bus.vm_pu for one in (again, net)), atol=1e-7)


def test_raw_holds_all_of_a_raw_file(tmp_path):
    assert pflow.save(read("four_bus_33.raw"), tmp_path / "a.raw") == ()
    assert_close_networks(pflow.load(tmp_path / "a.raw"), read("four_bus_33.raw"))


def test_other_programs_see_the_same_network_in_the_standard_columns(tmp_path):
    net = awkward()
    pflow.save(net, tmp_path / "a.mat")
    fields = loadmat(tmp_path / "a.mat", simplify_cells=True)["mpc"]
    seen = pflow.from_pypower({name: fields[name] for name in ("baseMVA", "bus", "gen", "branch")})
    power = [100 * ybus(one).sum(axis=1).conj() - injections(one) for one in (seen, net)]
    np.testing.assert_allclose(*power, atol=1e-9)


def test_writers_say_what_the_target_cannot_hold(tmp_path):
    with pytest.warns(pflow.DataWarning):
        told = "\n".join(pflow.save(awkward(), tmp_path / "a.raw") + pflow.save(case("case14"), tmp_path / "b.raw"))
    for words in ("bus number(s) outside", "are cut", "identifier(s)", "rows change", "-12.0 MW", "cost curves of 5"):
        assert words in told
    told = "\n".join(pflow.save(awkward(), tmp_path / "a.m"))
    assert all(words in told for words in ("constant power (4.2 MW)", "a shunt", "(12.0 MW)", "end shunts of 19"))


def test_dc_lines_become_links_on_request():
    net = read("a.m", text_of("three_bus.m") + DC_LINES, dc_lines=True)
    assert (net.bus.fixed_p_mw.tolist(), net.bus.fixed_q_mvar.tolist(), net.extra) == ([-25, 23, 0], [3, -2, 0], {})
    assert "take 25.0 MW and deliver 23.0 MW; 1 out of service" in net.notes[0]
    assert (net.link.id.tolist(), net.link.in_service.tolist()) == (["link 30-7:1", "link 30-1200:1"], [True, False])
    ends = net.converter
    assert (ends.p_mw.tolist(), ends.q_max_mvar[0], ends.vm_set_pu[1], ends.loss_mw[1]) == ([-25, 23, -5, 5], 9, 1, 1)
    swapped = net.replace(link=net.link.replace(in_service=[False, True])).bus
    assert (swapped.fixed_p_mw.tolist(), swapped.fixed_q_mvar.any()) == ([-5, 0, 5], False)
    assert net.scaled(2).bus.fixed_p_mw.tolist() == [-25, 23, 0]
    with pytest.raises(pflow.InputError, match=r"line \d+: dcline row 2"):
        read("a.m", text_of("three_bus.m") + DC_LINES.replace("1200", "5"), dc_lines=True)


def test_the_commands(tmp_path):
    def run(*words, status=0):
        result = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    source, target = tmp_path / "a.m", tmp_path / "b.raw"
    source.write_text(text_of("three_bus.m") + DC_LINES, encoding="utf-8")
    assert "cost curves of 2 unit(s) are lost" in run("convert", source, target, "--dc-lines").stderr
    assert json.loads(run("info", target, "--json").stdout)["fixed_injection_mw"] == -2
    assert "--overwrite" in run("convert", source, target, status=2).stderr
    assert json.loads(run("convert", source, target, "--overwrite", "--json").stdout)["notes"][-1].endswith("dcline")
    assert "must end in" in run("convert", source, tmp_path / "c.pwf", status=2).stderr
    assert "take 100.0 MW" in run("info", SAMPLES["devices.raw"]).stderr
