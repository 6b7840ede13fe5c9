"""Load curves, study files, the command and its picture."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import pflow
from pflow.cli import app
from tests import twin
from tests.studies.planning.plain import applied, example, example_network


def run(*words):
    return CliRunner().invoke(app, ["plan", *map(str, words)])


def test_own_values_for_every_bus_equal_the_factors():
    net, factors = example_network(), np.array([[1.2], [1.25]])
    loads = {"load_p_mw": factors * net.bus.load_p_mw}
    everything = loads | {"load_q_mvar": factors * net.bus.load_q_mvar, "gen_p_mw": factors * net.gen.p_mw}
    expected = example(load_factor=(1.2, 1.25)).interval
    for given in (loads, everything):
        own = pflow.ReactivePlanning.from_file("beordo14", **given).solve().interval
        assert_allclose([own.loss_mw, own.end_factor], [expected.loss_mw, expected.end_factor], atol=1e-6)


def test_a_curve_file_with_some_buses(tmp_path):
    (tmp_path / "day.csv").write_text(
        "Time;Load factor;load_p_mw:14;load_q_mvar:13;gen_p_mw:2\n06:00;1,1;29,8;2;60\n07:00;1;10;3;50\n"
    )
    (tmp_path / "day.toml").write_text(
        'format = 1\nnetwork = "case14"\n[plan]\ncurve = "day.csv"\noutages = [4]\nextra_mvar = 60\n'
    )
    result = pflow.ReactivePlanning.from_file(tmp_path / "day.toml").solve()
    net, total = result.network_at(1), 1.1 * (259 - 14.9) + 29.8
    assert result.secure and result.interval.time.tolist() == ["06:00"]
    assert_allclose([net.bus.load_p_mw[12:], net.bus.load_q_mvar[12:]], [[1.1 * 13.5, 29.8], [2, 10]])
    assert_allclose(net.gen.p_mw[:2], [232.4 * total / 259, 60])
    assert result.interval.margin_factor[0] == pytest.approx(1.05 * total / 259)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time\n1\n2\n", "line 1: there is no column of loads"),
        ("load_p_mw:99\n1\n2\n", "line 1: load_p_mw:99: case14 has no bus 99"),
        ("gen_p_mw:6\n1\n2\n", "no generator 6"),
        ("load_p_mw:9,load_p_mw:09\n1,1\n2,2\n", "same bus"),
        ("load_factor\n1\n", "one for its end"),
        ("load_factor\n1\n-2\n", "line 3: load_factor must be above 0"),
        ("time,load_factor\n1,1\n2,\n", "line 3: load_factor must be a finite number"),
    ],
)
def test_bad_curve_files(tmp_path, text, message):
    (tmp_path / "day.csv").write_text(text)
    with pytest.raises(pflow.InputError, match=message):
        pflow.ReactivePlanning(example_network(), curve=tmp_path / "day.csv")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"load_factor": [1]}, "two or more instants"),
        ({"load_factor": [1, np.nan]}, "instant 2"),
        ({"load_factor": "1,2"}, "finite numbers"),
        ({"load_p_mw": np.ones((2, 13))}, "a row of 14 numbers"),
        ({"load_p_mw": np.zeros((2, 14))}, "no load in total"),
        ({"load_p_mw": np.ones((2, 14)), "load_factor": [1, 1, 1]}, "number of instants"),
        ({"curve": "day.csv", "load_factor": [1, 1]}, "both give"),
        ({"curve": "no such file.csv"}, "no such file"),
        ({"required_margin_pct": -1}, "0 or more"),
        ({"required_margin_pct": [5, 5]}, "each of the 1 intervals"),
        ({"required_margin_pct": 5, "margin_factor": 1.1}, "give one"),
        ({"load_factor": [1.2, 1], "margin_factor": 1.1}, "heavier end"),
        ({"reading": "D"}, "reading"),
        ({"outages": [21]}, "no branch 21"),
        ({"gen_vm_min_pu": 1.2}, "above gen_vm_max_pu"),
        ({"vm_max_pu": 0.9}, "above vm_max_pu"),
        ({"extra_mvar": -1}, "extra_mvar"),
        ({"discrete": True, "tap_step": 0.01}, "discrete needs"),
        ({"tap_control": True, "tap_step": [0.01, 0.01]}, "each of the 3 rows"),
        ({"outages": "units"}, "no file, and none of branches"),
        ({"set_aside": ["gen 2"]}, "'gen 2', which is not among the outages"),
        ({"details": [14]}, "does not cover: branch 14"),
        ({"outages": [4], "details": [5]}, "not among the outages"),
        ({"pickup": "all"}, "pickup must be one of"),
        ({"outage_rating": "D"}, "outage_rating must be one of"),
        ({"move_price": -1}, "move_price must be a number of 0 or more"),
        ({"move_price": {"taps": 1}}, "the keys are gen_vm, tap and shunt"),
        ({"move_price": {"tap": 1}}, "it needs tap_control"),
        ({"move_price": {"gen_vm": np.inf}}, "move_price of gen_vm"),
        ({"max_travel": {"gen_vm:4": 1}}, "moves no gen_vm at bus 4"),
        ({"max_travel": [1, 2]}, "max_travel must be a number"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(pflow.InputError, match=message):
        pflow.ReactivePlanning(example_network(), **options)


def test_a_fault_in_a_study_file_has_its_line(tmp_path):
    (tmp_path / "day.toml").write_text(
        'format = 1\nnetwork = "case14"\n[plan]\noutages = [4]\nrequired_margin_pct = -3\n'
    )
    result = run(tmp_path / "day.toml")
    assert result.exit_code == 2 and "line 5" in result.stderr


def test_the_example_as_json():
    result = run("beordo14", "--json", "--strict")
    own = json.loads(result.stdout)["interval"]
    assert result.exit_code == 0 and own["secure"] == [True] * 11
    assert_allclose(own["loss_mw"][::10], [12.3762, 25.2418], atol=2e-4)


def test_an_insecure_day_for_people(tmp_path):
    words = "beordo14", "--load-factor", "1.3,1.38,1.45", "--discrete"
    result = run(*words, "--out", tmp_path, "--plot", tmp_path / "day.png")
    assert result.exit_code == 0 and "1 of 2 intervals secure" in result.stdout
    assert "Interval 2: To secure it" in result.stdout and "1.4119" in result.stdout
    assert {"interval.csv", "schedule.csv", "critical.csv", "day.png"} <= {path.name for path in tmp_path.iterdir()}
    assert run(*words, "--strict").exit_code == 3
    assert run(*words, "--strict", "--outages", "none").exit_code == 0
    assert run("beordo14", "--load-factor", "1;2").exit_code == 2


def test_the_picture_shows_the_plan():
    from pflow import plot

    result = example()
    lines = {axes.get_ylabel(): axes.lines for axes in plot.day(result).axes}
    assert_allclose(lines["Losses, MW"][0].get_ydata()[::2], result.interval.loss_mw)
    assert [len(lines[name]) for name in ("Generator voltages, pu", "Taps", "Shunts, Mvar")] == [5, 3, 1]
    assert plot.day(example(load_factor=(1.5, 1.6), tap_control=False, check=False)).axes


def test_ratings_moves_and_outages_from_a_study_file_and_from_flags(tmp_path):
    (tmp_path / "day.toml").write_text(
        'format = 1\nnetwork = "case39"\n[plan]\nload_factor = [0.7, 0.8, 0.75]\nextra_mvar = 100\ntap_control = true\n'
        'outages = [3, [10, 26], "gen 30:1", 35]\nset_aside = [35]\ndetails = [[10, 26]]\npickup = "participation"\n'
        'branch_limits = true\noutage_rating = "B"\nmove_price = 2\nmax_travel = { tap = 0, "tap:5" = inf }\n'
    )
    result = pflow.ReactivePlanning.from_file(tmp_path / "day.toml").solve()
    assert result.secure and result.check.outage_name[:4].tolist() == [
        "",
        "branch 3",
        "branch 10 + branch 26",
        "gen 30:1",
    ]
    (tmp_path / "list.csv").write_text("name,branch,gen\nbranch 3,3,\ntwo,10 26,\nunit,,1\nlast,35,\n")
    flags = "--load-factor 0.7,0.8,0.75 --extra-mvar 100 --tap-control --pickup participation --branch-limits --json"
    flags += " --outage-rating B --move-price 2 --max-travel tap=0,tap:5=inf --set-aside last --details two"
    printed = json.loads(run("case39", "--outages", tmp_path / "list.csv", *flags.split()).stdout)
    assert_allclose(printed["interval"]["loss_mw"], result.interval.loss_mw)
    assert_allclose(printed["bus"]["end_vm_pu"], result.bus.end_vm_pu)
    (tmp_path / "listed.toml").write_text('format = 1\nnetwork = "case39"\n[plan]\noutages = "list.csv"\n')
    assert len(pflow.ReactivePlanning.from_file(tmp_path / "listed.toml")._options.system.outages.all) == 4
    assert run("case39", "--move-price", "tap:5").exit_code == 2


def test_an_exceeded_cap_is_a_finding(tmp_path):
    words = "beordo14", "--load-factor", "1,1.1,1.2,1.28,1.35,1.39", "--max-travel", "0", "--details", "4,15"
    result = run(*words, "--strict", "--out", tmp_path)
    assert result.exit_code == 3 and "beyond its cap" in result.stdout and "losses for calmer controls" in result.stdout
    stored = pflow.load_result(tmp_path)
    assert len(stored.bus) == 5 * 3 * 14 and not stored.move.within_cap.all()


def test_each_voltage_and_output_over_the_day_is_that_of_its_power_flow():
    from pflow import plot

    result, factors = example(load_factor=(1, 1.1, 1.5, 1.2, 1.25), details=(4,), largest_load=False), (1.2, 1.25)
    voltages, reactive = plot.day_voltages(result), plot.day_reactive(result, gens=[2, 3])
    assert [axes.get_title() for axes in voltages.axes] == ["intact", "without branch 4"]
    for k, outages in enumerate(([], [4])):
        lines = {line.get_label(): line.get_ydata() for line in voltages.axes[k].lines}
        assert sum(name.startswith("bus") for name in lines) == 9 and np.isnan(lines["bus 14"][2:6]).all()
        for instant, factor in enumerate(factors, 6):
            m = twin.model(net := applied(example_network(), result, 4).scaled(factor), outages)
            v = twin.solve(m, twin.voltages(net.bus))[0]
            assert lines["bus 14"][instant] == pytest.approx(abs(v[13]), abs=1e-7)
            q = 100 * (v * (m.ybus @ v).conj() + m.load).imag
            assert [axes.lines[k].get_ydata()[instant] for axes in reactive.axes] == pytest.approx(q[1:3], abs=1e-5)
    with pytest.raises(pflow.InputError, match="no bus 99"):
        plot.day_voltages(result, buses=[99])
    with pytest.raises(pflow.InputError, match="no interval has a setting"):
        plot.day_reactive(example(load_factor=(1.5, 1.6), largest_load=False))
