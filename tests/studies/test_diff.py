"""Two results side by side. The flows of the corridor follow from its loads and ratings alone."""

import json
import os
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import pflow
from pflow.report.catalogue import summarise
from tests.cli.test_commands import run
from tests.report.grids import corridor
from tests.stored import STORED
from tests.support import case


def screen(net, **options):
    return pflow.ContingencyScreen(net, **options).solve()


def changes(before, after, **options):
    table = pflow.Diff(before, after, **options).solve().violation
    return dict(zip(zip(table.case, table.element_id, strict=True), table.change, strict=True))


def cases(before, after):
    table = pflow.Diff(before, after).solve().case
    return dict(zip(table.name, table.change, strict=True))


def with_line_in_front(net, **line):
    """A third circuit of the corridor takes the first row, so that every other row shifts."""
    new = {"from_bus": 1, "to_bus": 2, "x_pu": 0.002, "rate_a_mva": 100, "circuit": "C"} | line
    return net.replace(
        branch=pflow.Branches(**{name: [value, *getattr(net.branch, name)] for name, value in new.items()})
    )


OLD = {("base case", "branch 1-3:T"): "unchanged"}
A_OUT, B_OUT = ("branch 1-2:A", "branch 1-2:B"), ("branch 1-2:B", "branch 1-2:A")


def test_a_new_line_cures_overloads_though_all_rows_shift():
    before, after = screen(corridor()), screen(with_line_in_front(corridor()))
    assert changes(before, after) == OLD | {A_OUT: "cured", B_OUT: "cured"}
    assert changes(after, before) == OLD | {A_OUT: "new", B_OUT: "new"}
    assert (cases(before, after), cases(after, before)) == (
        {"branch 1-2:C": "only_after"},
        {"branch 1-2:C": "only_before"},
    )
    added = pflow.Diff(before, after).solve().equipment
    assert (*added.change, *added.element_id, *added.element_name) == ("added", "branch 1-2:C", "NORTH to SOUTH")


def test_a_line_that_is_switched_in_counts_as_a_project():
    net = with_line_in_front(corridor())
    before, after = screen(net.with_branch(1, in_service=False)), screen(net.with_branch(3, rate_a_mva=55))
    assert changes(before, after)[("branch 1-2:C", "branch 1-2:B")] == "new"
    for pair, change in (((before, after), "now_in_use"), ((after, before), "now_idle")):
        equipment = pflow.Diff(*pair).solve().equipment
        assert (*equipment.change, *equipment.element_id) == (change, "branch 1-2:C")


def test_what_a_project_itself_brings_is_new():
    found = changes(
        screen(corridor()),
        screen(with_line_in_front(corridor(), rate_a_mva=50, x_pu=0.002).with_branch(3, rate_a_mva=55)),
    )
    assert found[("branch 1-2:C", "branch 1-2:B")] == found[("branch 1-2:A", "branch 1-2:C")] == "new"
    assert found[A_OUT] == "better"


@pytest.mark.parametrize(
    ("load_mw", "of_b", "of_a"), [(140, "worse", "worse"), (120.5, "unchanged", "unchanged"), (90, "better", "cured")]
)
def test_worse_and_better_go_by_the_threshold(load_mw, of_b, of_a):
    before, after = screen(corridor()), screen(corridor().with_bus(2, load_p_mw=load_mw))
    assert changes(before, after) == OLD | {A_OUT: of_b, B_OUT: of_a}
    table = pflow.Diff(before, after).solve().violation
    row = table.element_id == "branch 1-2:B"
    assert [*table.before[row], *table.after[row]] == pytest.approx([150, load_mw / 0.8], abs=0.01)
    assert changes(before, after, loading_threshold_pct=0.1)[A_OUT] == ("worse" if load_mw > 120 else "better")


def test_a_violation_that_a_result_could_not_have_listed_is_not_cured():
    before = screen(corridor())
    for after, remark in (
        (screen(corridor().with_branch([1, 2], x_pu=0.5)), "not solved after"),
        (screen(corridor(), outages=[3, 4]), "not studied after"),
        (screen(corridor().with_branch([1, 2], rate_a_mva=0)), "not watched after"),
    ):
        table = pflow.Diff(before, after).solve().violation
        rows = np.isin(table.element_id, A_OUT)
        assert set(table.change[rows & (table.case != "base case")]) == {"not_compared"}
        assert any(remark in text for text in table.remark[rows])
        assert changes(after, before)[A_OUT] == "not_compared"
        assert summarise(pflow.Diff(after, before).solve()).level == "findings"


def test_a_violation_that_moves_into_the_base_case_is_not_cured():
    before = screen(corridor())
    after = screen(corridor().with_branch(1, x_pu=5).with_branch(2, rate_a_mva=75))  # B alone carries nearly all
    found = changes(before, after)
    assert (found[("base case", "branch 1-2:B")], found[A_OUT]) == ("new", "in_base_case")
    assert changes(before, screen(corridor().with_branch(1, x_pu=5).with_branch(2, rate_a_mva=110)))[A_OUT] == "better"


def test_outages_that_one_side_does_not_solve_or_that_lose_more_load():
    before, weak = screen(corridor()), screen(corridor().with_branch([1, 2], x_pu=0.5).with_bus(4, load_p_mw=9))
    assert cases(before, weak) == dict.fromkeys(A_OUT, "no_longer_solved") | {"branch 1-4:1": "more_load_lost"}
    assert cases(weak, before) == dict.fromkeys(A_OUT, "now_solved") | {"branch 1-4:1": "less_load_lost"}
    assert cases(weak, weak) == dict.fromkeys(A_OUT, "never_solved")


def test_named_outages_pair_by_name_or_else_by_what_they_take_out():
    def listed(**rows):
        return screen(corridor(), outages=[pflow.Outage(name=name, branches=row) for name, row in rows.items()])

    assert cases(listed(x=1, y=2), listed(y=2, x=1)) == {}
    assert cases(listed(x=1, y=2), listed(z=1, y=4)) == {"z": "renamed", "y": "more_load_lost"}
    assert cases(listed(x=1), listed(x=2)) == {"x": "redefined"}


@pytest.mark.parametrize("outages", ["branches", "gens", "equipment", "pairs"])
def test_the_order_of_rows_and_of_ends_changes_nothing(outages):
    net, rng = case("case30").scaled(1.2), np.random.default_rng(0)
    order, none = rng.permutation(len(net.branch)), net.cost_p.take([])
    branch = net.branch.take(order)
    turned = branch.replace(from_bus=branch.to_bus, to_bus=branch.from_bus, id="")
    other = net.replace(branch=turned, gen=net.gen.take(rng.permutation(len(net.gen))), cost_p=none)
    options = {"pairs": True} if outages == "pairs" else {"outages": outages}
    result = pflow.Diff(screen(net, **options), screen(other, **options)).solve()
    assert set(result.violation.change) == {"unchanged"} and set(result.case.change) <= {"never_solved"}
    assert len(result.violation) > 3 and not len(result.equipment)


def test_actions_follow_their_branch_when_rows_shift():
    def closing(net, *rows):
        net = net.with_branch(rows, in_service=False)
        return screen(net, outages=[pflow.Outage(actions=pflow.Action.close(row)) for row in rows])

    before, after = closing(corridor(), 2), closing(with_line_in_front(corridor()), 2, 3)
    assert cases(before, after) == {"close branch 2": "only_after"}  # circuit B is now the third row


def test_a_case_that_gains_an_action_is_not_the_plain_outage():
    shed = pflow.Action.increase("load", 5, -50)
    plain, named, acting = (
        pflow.ContingencyScreen(case("case9"), outages=[outage]).solve()
        for outage in (9, pflow.Outage(name="A", branches=9), pflow.Outage(name="A", branches=9, actions=shed))
    )
    assert set(pflow.Diff(plain, acting).solve().case.change) == {"only_before", "only_after"}
    assert pflow.Diff(named, acting).solve().case.remark.tolist() == ["has other equipment or actions"]


def test_buses_that_were_renumbered_are_known_by_their_names():
    net = corridor()
    other = net.replace(bus=net.bus.replace(id=[1, 3, 2, 4]), branch=net.branch.replace(to_bus=[3, 3, 2, 4], id=""))
    result = pflow.Diff(screen(net), screen(other)).solve()
    assert list(result.violation.change) == ["unchanged"] * 3 and not len(result.case) and not len(result.equipment)


@pytest.mark.skipif("PFLOW_TEST_FILES" not in os.environ, reason="PFLOW_TEST_FILES is not set")
def test_star_points_are_known_though_a_new_bus_renumbers_them(tmp_path):
    path = Path(os.environ["PFLOW_TEST_FILES"]) / "planning" / "psse_sample_v35.raw"
    text = path.read_text(encoding="latin-1")
    end = text.index("0 / END OF BUS DATA")
    (tmp_path / "b.raw").write_text(f"{text[:end]}703006,'NEW', 230.0,4\n{text[end:]}", encoding="latin-1")
    nets = pflow.load(path), pflow.load(tmp_path / "b.raw")
    assert nets[0].transformer.star_bus.max() != nets[1].transformer.star_bus.max()
    for outages in ("branches", "equipment"):
        result = pflow.Diff(*(screen(net, outages=outages) for net in nets)).solve()
        assert set(result.violation.change) == {"unchanged"} and set(result.case.change) <= {"never_solved"}
        assert list(result.equipment.element_id) == ["bus 703006"]


def test_unlabelled_parallel_branches_get_a_note():
    net = corridor().with_branch([1, 2], circuit="")
    result = pflow.Diff(screen(net), screen(with_line_in_front(net, circuit=""))).solve()
    assert "branch 1-2" in result.notes[0]


def test_power_flows_batches_sweeps_and_margins():
    before, after = corridor(), with_line_in_front(corridor()).with_bus(3, load_p_mw=8)
    table = pflow.Diff(pflow.PowerFlow(before).solve(), pflow.PowerFlow(after).solve()).solve().violation
    assert (*table.change, *table.before, *table.after) == (
        "cured",
        pytest.approx(300, abs=0.01),
        pytest.approx(80, abs=0.01),
    )
    hours = {"load_factor": [1, 1.5], "names": ["noon", "peak"]}
    found = changes(*(pflow.ScenarioBatch(net).solve(**hours) for net in (before, after)))
    assert found == {
        ("noon", "branch 1-3:T"): "cured",
        ("peak", "branch 1-2:B"): "cured",
        ("peak", "branch 1-3:T"): "better",
    }
    found = changes(*(pflow.ScenarioScreen(net).solve(**hours) for net in (before, after)))
    assert {element: change for (_, element), change in found.items()} == {
        "branch 1-2:A": "cured",
        "branch 1-2:B": "better",
        "branch 1-3:T": "better",
    }
    # A line carries at most 1/(2x) to a load without Mvar: 125 MW for one circuit, and 250 MW for two.
    weak = corridor().with_branch([1, 2], x_pu=0.4)
    margins = [
        pflow.MarginScreen(net, required_margin_pct=10).solve() for net in (weak, with_line_in_front(weak, x_pu=0.4))
    ]
    table = pflow.Diff(*margins).solve().violation
    assert (list(table.change), sorted(table.case)) == (["cured"] * 2, list(A_OUT))
    assert [*table.before, *table.after] == pytest.approx([100 * 5 / 120] * 2 + [100 * 130 / 120] * 2, abs=1e-3)


@pytest.mark.parametrize("folder", sorted(STORED.glob("folders-1/*")), ids=lambda path: path.name)
def test_a_released_folder_equals_itself(folder, tmp_path):
    result = json.loads(run("diff", folder, folder, "--json", "--strict", "--report", tmp_path / "r.html").stdout)
    assert (
        set(result["violation"]["change"]) <= {"unchanged"} and result["figure"]["before"] == result["figure"]["after"]
    )


def test_a_released_folder_beside_a_new_one(tmp_path):
    net = case("case9")
    more = {name: np.append(column[8], column) for name, column in net.branch.columns().items() if name != "id"}
    more["from_bus"][0], more["to_bus"][0] = 9, 5
    screen(net.replace(branch=pflow.Branches(**more)), out=tmp_path)
    assert changes(STORED / "folders-1/screen", tmp_path) == {("branch 9-4:1", "bus 9"): "cured"}
    assert cases(STORED / "folders-1/screen", tmp_path) == {"branch 9-5:1": "only_after"}


def test_the_command(tmp_path):
    a, b = tmp_path / "a", tmp_path / "b"
    screen(corridor(), out=a), screen(corridor().with_bus(2, load_p_mw=90).with_bus(4, load_p_mw=60), out=b)
    lines = run("diff", a, b, "--strict", "--out", tmp_path / "d.xlsx", status=3).stdout.splitlines()
    assert lines[1:3] == [
        "1 violation is new; 1 outage loses more load; 2 violations remain.",
        "1 violation is cured and 1 violation is better.",
    ]
    book = openpyxl.load_workbook(tmp_path / "d.xlsx")
    assert book.active["B3"].value == lines[1] and book["violation"]["A2"].value == "new"
    printed = json.loads(run("diff", a, b, "--json", "--out", tmp_path / "d", "--plot", tmp_path / "d.png").stdout)
    assert pflow.io.export.plain(pflow.load_result(tmp_path / "d")) == printed and (tmp_path / "d.png").exists()


def test_what_cannot_be_compared_is_refused(tmp_path):
    a, stored = tmp_path / "a", STORED / "folders-1"
    screen(corridor(), out=a)
    assert "two of one kind" in run("diff", a, stored / "pf", status=2).stderr
    assert "not a result folder" in run("diff", a, tmp_path, status=2).stderr
    assert "one of the folders" in run("diff", a, a, "--out", a, "--overwrite", status=2).stderr
    assert "0 or more" in run("diff", a, a, "--vm-threshold-pu", -1, status=2).stderr
    with pytest.raises(pflow.InputError, match="after must be a study's result"):
        pflow.Diff(a, corridor())
    screen(corridor().scaled(900), out=tmp_path / "b")
    result = json.loads(run("diff", a, tmp_path / "b", "--json", status=1).stdout)
    assert (result["status"], set(result["violation"]["change"])) == ("not_solved_after", {"not_compared"})


def test_options_that_differ_are_told_and_cure_nothing():
    before, after = (
        screen(corridor()),
        screen(corridor().replace(name="project"), monitor_branches=[3, 4], q_limits=True),
    )
    result = pflow.Diff(before, after).solve()
    assert set(zip(*result.option.columns().values(), strict=True)) == {
        ("monitor_branches", "None", "[3, 4]"),
        ("q_limits", "False", "True"),
    }
    assert changes(before, after) == OLD | {A_OUT: "not_compared", B_OUT: "not_compared"}
    assert summarise(result).verdict.endswith(
        "but 2 options differ; 1 violation remains; 2 violations before may remain."
    )


def test_a_file_s_own_identifiers_outlast_new_numbers():
    net = corridor().with_bus([1, 2, 3, 4], name="", source_id=list("nsmf")).with_branch([1, 2, 3, 4], id=list("abtf"))
    other = net.replace(
        bus=net.bus.replace(id=[1, 3, 2, 4]), branch=net.branch.replace(to_bus=[3, 3, 2, 4]).take([3, 2, 1, 0])
    )
    result = pflow.Diff(screen(net), screen(other.with_branch(3, rate_a_mva=200))).solve()
    found = dict(
        zip(zip(result.violation.case, result.violation.element_id, strict=True), result.violation.change, strict=True)
    )
    assert found == {("a", "b"): "cured", ("b", "a"): "unchanged", ("base case", "t"): "unchanged"}
    assert not len(result.case) and not len(result.equipment)


def test_green_means_that_nothing_is_wrong():
    def summary(before, after):
        return summarise(pflow.Diff(pflow.PowerFlow(before).solve(), pflow.PowerFlow(after).solve()).solve())

    sound, unrated = corridor().with_bus(3, load_p_mw=8), corridor().with_branch([1, 2, 3, 4], rate_a_mva=0)
    assert (summary(corridor(), sound).level, summary(corridor(), corridor()).level) == ("good", "caveats")
    assert summary(unrated, unrated).caveats == ["no branch has a rating"]
    assert summary(corridor(), corridor().with_branch(3, in_service=False)).findings == [
        "the base case leaves more load unserved"
    ]


def test_a_device_that_regulates_is_among_the_equipment():
    project = corridor().replace(svc=pflow.StaticVarCompensators(bus=2, vm_set_pu=1.0, name="S"))
    equipment = pflow.Diff(screen(corridor(), controls="all"), screen(project, controls="all")).solve().equipment
    assert (*equipment.change, *equipment.element_id) == ("now_in_use", project.svc.id[0])
    assert not len(pflow.Diff(screen(project), screen(project, controls="all")).solve().equipment)


@pytest.mark.parametrize("relaxed", ["rating", "band"])
def test_a_cure_by_a_relaxed_limit_says_so(relaxed):
    net = case("case30")
    if relaxed == "rating":
        other = net.with_branch(29, rate_a_mva=500)
    else:
        other = net.replace(bus=net.bus.replace(vm_min_pu=0.5))
    result = pflow.Diff(screen(net), screen(other)).solve()
    cured = result.violation.change == "cured"
    assert cured.any() and set(result.violation.remark[cured]) == {"the limit differs"}
    assert f"{cured.sum()} violations that are cured or better have other limits" in summarise(result).caveats
    line = pflow.Diff(screen(corridor()), screen(with_line_in_front(corridor()))).solve().violation
    assert set(line.remark[line.change == "cured"]) == {""}
