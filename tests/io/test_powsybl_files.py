"""Loading CGMES, XIIDM, UCTE-DEF and RAWX files. ENTSO-E's test sets are in the folder europe of PFLOW_TEST_FILES."""

import bz2
import csv
import gzip
import io
import json
import lzma
import os
import re
import sys
import zipfile
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import pflow
from pflow.cli import app
from pflow.io import limits
from tests.io.powsybl_peer import outage_gaps, pypowsybl, voltage_gap

EUROPE = Path(os.environ.get("PFLOW_TEST_FILES", ""), "europe")
published = pytest.mark.skipif("PFLOW_TEST_FILES" not in os.environ, reason="PFLOW_TEST_FILES is not set")
IEEE14_LOSS, EUROSTAG_LOSS = pytest.approx(13.3933, abs=1e-4), pytest.approx(5.5555, abs=1e-4)

UCTE = """\
##C 2007.05.01
Two nodes
##N
##ZPL
ZNORTH11 Łódź         0 3 400.00 0.00000 0.00000 -100.00 0.00000 0.00000 -900.00 900.000 -900.00
ZSOUTH11 Kraków       0 0        100.000 0.00000 0.00000 0.00000
##L
ZNORTH11 ZSOUTH11 1 0 0.0000 160.00 0.000000   1000
"""


def loss(net, **options):
    return pflow.PowerFlow(net, remote_control=True, **options).solve().loss_mw


def zipped(files, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return buffer.getvalue()


def unzipped(source):
    with zipfile.ZipFile(source) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


@cache
def exported(kind):
    """The IEEE 14-bus network as pypowsybl writes it. CGMES gets another, since that export alters two lines."""
    parameters = {"psse.export.raw-format": "false"} if kind == "PSS/E" else {}
    create = pypowsybl.network
    network = create.create_eurostag_tutorial_example1_network() if kind == "CGMES" else create.create_ieee14()
    return unzipped(network.save_to_binary_buffer(kind, parameters))


def only(files):
    (data,) = files.values()
    return data


@pytest.fixture
def load(tmp_path):
    def from_bytes(data, name="grid", **options):
        (tmp_path / name).write_bytes(data)
        return pflow.load(tmp_path / name, **options)

    return from_bytes


@pytest.mark.parametrize(
    "pack", [bytes, gzip.compress, bz2.compress, lzma.compress, lambda data: zipped({"a/b": data})]
)
@pytest.mark.parametrize("kind", ["XIIDM", "JIIDM", "PSS/E"])
def test_a_file_is_known_by_its_content(kind, pack, load):
    assert loss(load(pack(only(exported(kind))))) == IEEE14_LOSS


def test_cgmes_opens_as_a_zip_as_zips_in_a_zip_and_as_a_folder(load, tmp_path):
    files = exported("CGMES")
    assert loss(load(zipped(files | {"LICENCE": b"Use it.", "__MACOSX/._a.xml": b"\0\5\26\7"}))) == EUROSTAG_LOSS
    assert (
        loss(load(zipped({f"set/{name}.zip": zipped({name: data}) for name, data in files.items()}))) == EUROSTAG_LOSS
    )
    (tmp_path / "model").mkdir()
    for name, data in files.items():
        (tmp_path / "model" / name).write_bytes(data)
    net = pflow.load(tmp_path / "model")
    assert (net.name, loss(net)) == ("model", EUROSTAG_LOSS)


def test_ucte_takes_an_encoding(load):
    net = load(UCTE.replace("\n", "\r\n").encode("cp1250"), encoding="cp1250")
    assert (net.bus.name.tolist(), net.bus.source_id.tolist()) == (["Łódź", "Kraków"], ["ZNORTH11", "ZSOUTH11"])
    assert net.area.name.tolist() == ["PL"]
    # Without reactive load, V² = (E² + √(E⁴ - 4·X²·P²)) / 2.
    expected = np.sqrt((400**2 + np.sqrt(400**4 - 4 * 160**2 * 100**2)) / 2)
    assert pflow.PowerFlow(net).solve().bus.vm_pu[1] * net.bus.base_kv[1] == pytest.approx(expected)


def test_rawx_loads_keep_their_parts_and_their_generation(load):
    case = json.loads(only(exported("PSS/E")))
    table = case["network"]["load"]
    parts = {"ip": 1, "iq": 2, "yp": 4, "yq": 8, "dgenp": 3, "dgenq": 1, "dgenm": 1, "scale": 0}
    table["data"][0] = [parts.get(name, value) for name, value in zip(table["fields"], table["data"][0], strict=True)]
    net = load(json.dumps(case).encode())
    bus = net.bus.take(net.bus.id == 2)
    assert (bus.load_p_mw[0], bus.load_current_p_mw[0], bus.load_admittance_p_mw[0]) == pytest.approx((18.7, 1, 4))
    assert (bus.load_q_mvar[0], bus.load_current_q_mvar[0], bus.load_admittance_q_mvar[0]) == pytest.approx(
        (11.7, 2, -8)
    )
    assert net.load.bus[~net.load.scalable].tolist() == [2]
    case["network"]["gne"] = {"fields": ["name"], "data": [["A"]]}
    with pytest.warns(pflow.DataWarning, match=r"leaves out 1 GNE device\(s\)"):
        load(json.dumps(case).encode())


def test_the_commands_take_these_files(tmp_path):
    path = tmp_path / "belgium.xiidm"
    pypowsybl.network.create_micro_grid_be_network().save(path)
    for flags, options in (
        ([], {}),
        (["--solved-settings"], {"solved_settings": True}),
        (["--split-shunts"], {"split_shunts": True}),
    ):
        run = CliRunner().invoke(app, ["pf", str(path), "--remote-control", "--json", *flags])
        assert json.loads(run.stdout)["loss_mw"] == pytest.approx(loss(pflow.load(path, **options)), abs=1e-9)
    for command in (["info"], ["screen", "--outages", "equipment"], ["cpf"], ["convert", str(tmp_path / "out.m")]):
        assert CliRunner().invoke(app, [command[0], str(path), *command[1:]]).exit_code == 0


def test_the_missing_extra_is_named(load, monkeypatch):
    monkeypatch.setitem(sys.modules, "pypowsybl", None)
    with pytest.raises(pflow.InputError, match=r"grid: this needs pypowsybl.*\[powsybl\]"):
        load(UCTE.encode())


def test_what_is_wrong_with_a_file_is_named(load):
    xiidm, cgmes = only(exported("XIIDM")), exported("CGMES")
    ssh = next(data for name, data in cgmes.items() if "SSH" in name)
    later = re.sub(rb"scenarioTime>\d{4}", b"scenarioTime>2099", ssh)
    for data, message in (
        (zipped(cgmes | {"later_SSH.xml": later}), r"later_SSH\.xml are the SSH of one grid at two times"),
        (zipped(cgmes | {"other_SSH.xml": b""}), r"other_SSH\.xml is named as a CGMES profile"),
        (xiidm.replace(b"?>", b'?><!DOCTYPE a [<!ENTITY b "c">]>', 1), "defines XML entities"),
        (zipped({"a.uct": UCTE, "b.xiidm": xiidm}), r"several networks.*a\.uct, b\.xiidm"),
        (zipped({"case.m": "mpc.baseMVA = 100;"}), r"must be unpacked; it holds case\.m"),
        (zipped({}), "no CGMES"),
        (zipped(cgmes)[:-40], "damaged"),
        (gzip.compress(xiidm)[:-40], "damaged"),
        (lzma.compress(xiidm)[:40] + bytes(200), "damaged"),
        (zipped(cgmes, zipfile.ZIP_BZIP2), "unusual method"),
        (xiidm[: len(xiidm) // 2], "pypowsybl cannot read it"),
        (UCTE.replace("160.00", "lots!!").encode(), "pypowsybl cannot read it"),
        (zipped({name: data for name, data in cgmes.items() if "_EQ" in name or "_TP" in name}), "SSH profile"),
    ):
        with pytest.raises(pflow.InputError, match=message):
            load(data)


def test_the_limits_hold_once_unpacked(load, monkeypatch, tmp_path):
    monkeypatch.setattr(limits, "MAX_BYTES", 100_000)
    monkeypatch.setattr(limits, "MAX_MEMBERS", 20)
    blank = b" " * 60_000
    for data in (
        zipped({"a.xml": blank, "b.xml": blank}),
        zipped({"a.zip": zipped({"a.xml": blank}), "b.gz": gzip.compress(blank)}),
        *(pack(2 * blank) for pack in (gzip.compress, bz2.compress, lzma.compress)),
    ):
        with pytest.raises(pflow.InputError, match="once unpacked, it is larger than the limit of 100,000 bytes"):
            load(data)
    for name in ("a.xml", "b.xml"):
        (tmp_path / name).write_bytes(blank)
    with pytest.raises(pflow.InputError, match="limit of 100,000 bytes"):
        pflow.load(tmp_path)
    with pytest.raises(pflow.InputError, match="limit of 20 files"):
        load(zipped(dict.fromkeys(map(str, range(21)), b"")))
    nested = UCTE.encode()
    for _ in range(5):
        nested = gzip.compress(nested)
    with pytest.raises(pflow.InputError, match="nested deeper than the limit of 4"):
        load(nested)


def test_a_mutated_archive_is_read_or_refused(load):
    rng, whole, outcomes = np.random.default_rng(19), zipped({"in.gz": gzip.compress(UCTE.encode(), mtime=0)}), set()
    for _ in range(100):
        data = bytearray(whole)
        data[rng.integers(len(data))] = rng.integers(256)
        try:
            outcomes.add(len(load(bytes(data)).bus))
        except pflow.InputError:
            outcomes.add("refused")
    assert outcomes == {2, "refused"}


# MW, from an independent converter whose voltages matched pypowsybl's: the input's settings, and no reactive limits.
LOSSES = {
    **{"micro_bc_assembled": 64.8329, "micro_t2_hvdc": 64.9916, "micro_t4_nb": 67.6226},
    **{"mini_nb": 0.08797, "mini_v3": 0.08797, "svedala_igm_v3": 211.757, "TransformerLineTest": 75.5002},
    **{"small_bb": 134.2936, "small_nb": 134.2936, "small_v3": 134.2778, "small_hvdc": 135.4440},
    **{"PST_PTChLin_PTE1_PSEI": 0.8501, "PST_PTChTab_PTE2_PSEI": 0.0601},
}


@published
@pytest.mark.filterwarnings("ignore::pflow.DataWarning")
@pytest.mark.parametrize("name", LOSSES)
def test_a_cgmes_set_has_its_known_loss(name):
    net = pflow.load(EUROPE / f"{name}.zip")
    assert "boundary_missing" not in [note.code for note in net.notes]
    assert loss(net) == pytest.approx(LOSSES[name], abs=1e-3)
    if name == "micro_t4_nb":
        assert loss(net, q_limits=True) == pytest.approx(66.8956, abs=1e-3)


@published
@pytest.mark.parametrize(
    ("name", "gap"),
    [
        ("micro_bc_assembled", 4e-4),
        ("small_bb", 2e-4),
        ("small_v3", 3e-3),
        ("mini_nb", 1e-5),
        ("PST_PTChLin_PTE1_PSEI", 1e-8),
    ],
)
def test_the_solved_settings_give_the_stored_voltages(name, gap):
    net = pflow.load(EUROPE / f"{name}.zip", solved_settings=True, split_shunts=True)
    result = pflow.PowerFlow(net, remote_control=True).solve()
    assert voltage_gap(pypowsybl.network.load(EUROPE / f"{name}.zip"), net, result, angles=False) < gap


@published
def test_a_missing_boundary_file_is_named(load):
    def without_boundary(name):
        return zipped({file: data for file, data in unzipped(EUROPE / name).items() if "_BD_" not in file})

    named = r"boundary file \(EQ_BD\) is missing: \S+EQ\S+ depends on the model urn:uuid:2399cbd0"
    with pytest.raises(pflow.InputError, match=named):
        load(without_boundary("mini_v3.zip"))
    with pytest.warns(pflow.DataWarning, match=named):
        load(without_boundary("small_bb.zip"))


@published
def test_sets_without_a_known_answer_load_or_are_refused():
    assert len(pflow.load(EUROPE / "full_v3.zip").transformer) > 0
    with pytest.raises(pflow.InputError, match="already contains an object"):
        pflow.load(EUROPE / "full_bb.zip")


@published
def test_ucte_files_give_the_voltages_of_powerfactory(load):
    files = unzipped(EUROPE / "ucte_powerfactory.zip")
    rows = csv.DictReader(files["test_ucte_res_bus.csv"].decode("utf-8-sig").splitlines(), delimiter=";")
    expected, ours = {row["name"]: float(row["vm_pu"]) for row in rows}, {}
    for net in (load(data) for name, data in files.items() if name.endswith(".uct")):
        ours |= dict(zip(net.bus.name, pflow.PowerFlow(net).solve().bus.vm_pu, strict=True))
    both = expected.keys() & ours.keys()
    assert len(both) >= 30
    assert max(abs(ours[name] - expected[name]) for name in both) < 1e-4


@published
def test_the_samples_of_pypowsybl_have_their_known_losses(load):
    files = unzipped(EUROPE / "powsybl_samples.zip")
    known = {
        "12_node_network.uct": 0,
        "simple-eu.uct": 0.5351,
        "simple-eu-xnode.uct": 0.5351,
        "four_substations.xiidm": 0.0638,
    }
    assert {name: loss(load(files[name])) for name in known} == pytest.approx(known, abs=1e-3)


@published
def test_realgrid_and_twenty_of_its_outages():
    network = pypowsybl.network.load(EUROPE / "realgrid.zip")
    net, solved = pflow.from_pypowsybl(network), pflow.from_pypowsybl(network, solved_settings=True)
    assert (len(net.limit), loss(net)) == (32_182, pytest.approx(977.7185, abs=1e-3))
    assert "527 of the 527" in next(note for note in net.notes if note.code == "no_reactive_range")
    assert voltage_gap(network, solved, pflow.PowerFlow(solved).solve(), angles=False) < 1e-3
    flows = np.abs(np.nan_to_num(pflow.PowerFlow(net).solve().branch.p_from_mw))
    heavy = np.flatnonzero((flows > 300) & (net.branch.tap == 0))
    candidates = net.branch.id[np.random.default_rng(19).choice(heavy, 40, replace=False)]
    gaps = outage_gaps(network, net, candidates, most=20)
    assert len(gaps) == 20
    assert max(gaps) < 1e-3
