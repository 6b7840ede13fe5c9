"""A folder knows its study across versions, and refuses any other."""

import dataclasses
import inspect
import json
import shutil

import numpy as np
import pytest

import pflow
from pflow.io.export import plain
from pflow.io.fingerprint import digests
from pflow.network.columns import DataTable, column
from tests import killed
from tests.support import assert_same, case

KILLED = sorted(path.parent for path in killed.STORED.glob("killed-*/*/manifest.json"))
# The way that the solver took is no part of an answer, and nor is what happened to the folder.
NOT_ANSWERS = {"method", "iterations", "mismatch_pu", "notes"}


def label(folder):
    return f"{folder.parent.name}-{folder.name}"


def is_outdated(folder):
    """Whether the network has what format 1 got wrong, or the chunks lack the slack's output or the extremes."""
    of_slack = folder.name.startswith("screen") or folder.name == "sweep"
    return folder.parent.name == "killed-1" and (of_slack or folder.name.endswith(("-odd", "-linked")))


def assert_same_answers(found, expected, path=""):
    """Two solutions to a tolerance of 1e-8 pu."""
    if isinstance(expected, dict):
        assert list(found) == list(expected)
        if "rank" in expected and "severity" in expected:
            # The tolerance orders outages that are equally bad, so each rank must go to one that is as bad.
            keys = [name for name in ("converged", "severity", "lost_load_mw", "max_loading_pct") if name in expected]
            found, expected = (
                table | {"rank": np.array([table[name] for name in keys], float)[:, np.argsort(table["rank"])].tolist()}
                for table in (found, expected)
            )
        for name in expected.keys() - NOT_ANSWERS:
            assert_same_answers(found[name], expected[name], f"{path}.{name}")
    elif any(isinstance(cell, float) for cell in np.array(expected, object).flat):
        np.testing.assert_allclose(np.array(found, float), np.array(expected, float), 1e-6, 1e-6, err_msg=path)
    else:
        assert found == expected, path


def with_first_causes(result):
    """Its tables. An outage that is listed again ties with itself, and last bits decide which row is a cause."""
    tables = plain(result)
    if isinstance(result, pflow.ScreenResult):
        names = list(result.outage.name)
        tables["element"]["outage"] = [
            row and names.index(names[row - 1]) + 1 for row in result.element.outage.tolist()
        ]
    return tables


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*.*")}


def test_every_run_is_stored():
    assert {folder.name for folder in KILLED if folder.parent.name == "killed-1"} == set(killed.RUNS)


@pytest.mark.parametrize("folder", KILLED, ids=label)
def test_a_killed_run_resumes_with_the_right_answers(folder, tmp_path):
    out = shutil.copytree(folder, tmp_path / "run")
    with pytest.raises(pflow.InputError, match="not finished"):
        pflow.load_result(out)
    before = files(out / "chunks")
    result, fresh = killed.solve(folder.name, out=out, resume=True), killed.solve(folder.name)

    assert_same_answers(with_first_causes(result), with_first_causes(fresh))
    assert_same(pflow.load_result(out), result)
    after = files(out / "chunks")
    kept = [after.get(path) == content for path, content in before.items()]
    said = [note.code for note in result.notes if note not in fresh.notes and note.code != "begun_by_another_version"]
    assert (set(kept), said) == (({False}, ["chunks_outdated"]) if is_outdated(folder) else ({True}, []))
    assert len(after) > len(before)

    assert json.loads((out / "manifest.json").read_text())["format"] == 2
    again = killed.solve(folder.name, out=out, resume=True)
    assert_same_answers(with_first_causes(again), with_first_causes(fresh))
    assert files(out / "chunks") == after


@pytest.mark.parametrize("folder", KILLED, ids=label)
def test_a_killed_run_of_another_study_is_refused_and_left_alone(folder, tmp_path):
    out = shutil.copytree(folder, tmp_path / "run")
    before = files(out)
    for other in (
        {"tol": 1e-7},
        {"edit": lambda net: net.with_branch(2, b_pu=0.011)},
        {"edit": lambda net: net.with_gen(1, vm_set_pu=1.001)},
    ):
        with pytest.raises(pflow.InputError, match="cannot be resumed"):
            killed.solve(folder.name, out=out, resume=True, **other)
    assert files(out) == before


def other_values():
    """For each option of the studies that have folders, a value that is not its default."""
    flags = {"pairs": True, "full_ladder": True, "voltages": True, "flows": True, "slack_limits": True}
    flags |= {"keep_going": True}
    lists = {"outages": [3], "details": [2], "monitor_branches": [1], "monitor_buses": [5], "buses": [5], "areas": [1]}
    words = {"pickup": "participation", "start": "flat", "rating": "B", "direction": "loads", "controls": "fast"}
    thresholds = dict.fromkeys(("loading_threshold_pct", "vm_threshold_pu", "q_threshold_mvar"), 0.5)
    numbers = {"tol": 1e-7, "vm_min_pu": 0.95, "vm_max_pu": 1.05, "required_margin_pct": 5, "lost_load_threshold_mw": 1}
    numbers |= {"outage_duration_s": 60, "outage_vm_max_pu": 1.2, "vm_drop_pu": 0.1, "vm_rise_pu": 0.1}
    words |= {"outage_rating": "B", "outage_vm_min_pu": "emergency", "monitor": pflow.Watch(buses=5, vm_min_pu=1)}
    lists |= {"second_outages": [3], "remedies": pflow.Remedy(pflow.Outage(loads=5))}
    return flags | lists | words | thresholds | numbers | {"outage_controls": "all", "current_ratings": True}


@pytest.mark.parametrize("name", ["ContingencyScreen", "ScenarioBatch", "ScenarioScreen", "MarginScreen"])
def test_every_option_counts_and_is_named(name, tmp_path):
    study, given = getattr(pflow, name), {"load_factor": [1]} if "Scenario" in name else {}
    study(case("case9"), out=tmp_path).solve(**given)
    defaults = {key: value.default for key, value in inspect.signature(study).parameters.items()}
    for key in defaults.keys() - {
        "net",
        "threads",
        "client",
        "out",
        "resume",
        "overwrite",
        "subsystems",
        "explain_unsolved",
    }:
        value = not defaults[key] if key == "q_limits" else other_values()[key]
        with pytest.raises(pflow.InputError, match=rf"differs in [\w, ]*{key}.*cannot be resumed"):
            study(case("case9"), out=tmp_path, resume=True, **{key: value}).solve(**given)
    with pytest.raises(pflow.InputError, match=r"differs in net\.bus\.load_p_mw\)"):
        study(case("case9").with_bus(5, load_p_mw=91), out=tmp_path, resume=True).solve(**given)


def test_the_same_study_may_be_spelt_otherwise(tmp_path):
    net = case("case9")
    first = pflow.ContingencyScreen(net, outages=[2, 3], vm_min_pu=1, monitor_buses=[5, 7], out=tmp_path).solve()
    alike = net.replace(name="moved", notes=("read again",)).with_bus(1, load_p_mw=-0.0)
    options = {"outages": iter([2, 3]), "vm_min_pu": np.float32(1), "monitor_buses": (7, 5), "tol": 1e-8, "q_limits": 0}
    again = pflow.ContingencyScreen(alike, **options, threads=1, out=tmp_path, resume=True).solve()
    assert_same(again.outage, first.outage)


def test_a_start_counts_by_its_voltages(tmp_path):
    net, start = case("case9"), killed.stored_flow()
    pflow.ContingencyScreen(net, start=start, out=tmp_path).solve()
    pflow.ContingencyScreen(net, start=dataclasses.replace(start, notes=("other",)), out=tmp_path, resume=True).solve()
    with pytest.raises(pflow.InputError, match=r"differs in start\.bus\.vm_pu"):
        pflow.ContingencyScreen(net, start=pflow.PowerFlow(net.scaled(1.1)).solve(), out=tmp_path, resume=True).solve()


@pytest.mark.parametrize("version", [1, 2])
def test_a_new_option_counts_only_away_from_its_default(version, tmp_path, monkeypatch):
    out = tmp_path / "run"
    if version == 1:
        shutil.copytree(killed.STORED / "killed-1" / "margin", out)
    else:
        killed.solve("margin", out=out)
    from_arguments = pflow.runs.inputs.Inputs.of
    monkeypatch.setitem(pflow.MarginScreen.__init__.__kwdefaults__, "later", "off")

    def resume(later):
        def of(study, arguments, **checked):
            return from_arguments(study, {**arguments, "later": later}, **checked)

        monkeypatch.setattr(pflow.runs.inputs.Inputs, "of", of)
        return killed.solve("margin", out=out, resume=True)

    with pytest.raises(pflow.InputError, match="cannot be resumed"):
        resume("on")
    assert resume("off").outage.converged.all()


class Meters(DataTable, name="meter"):
    bus = column(int)


class LaterMeters(DataTable, name="meter"):
    gain = column(float, 1)
    bus = column(int)
    name = column(str, "")


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class LaterNetwork(pflow.Network):
    meter: LaterMeters = dataclasses.field(default_factory=LaterMeters)
    frequency_hz: float = 60.0


def test_new_columns_and_tables_count_only_away_from_their_defaults():
    before = digests({"meter": Meters(bus=[1, 2])})
    assert digests({"meter": LaterMeters(bus=[1, 2])}) == before
    assert digests({"meter": LaterMeters(bus=[1, 2], gain=[1, 0])}).keys() - before == {"meter.gain"}

    net = case("case9")
    before, parts = digests({"net": net}), {field.name: getattr(net, field.name) for field in dataclasses.fields(net)}
    assert digests({"net": LaterNetwork(**parts)}) == before
    later = LaterNetwork(**parts, meter=LaterMeters(bus=1), frequency_hz=50)
    assert digests({"net": later}).keys() - before == {"net.meter", "net.meter.bus", "net.frequency_hz"}
