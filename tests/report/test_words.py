"""What the terminal and the workbook say of a screen."""

import re
import sys

import openpyxl
import pytest

import pflow
from pflow import plot
from pflow.report.catalogue import summarise
from tests.cli.test_commands import run
from tests.cli.test_equipment import use  # noqa: F401
from tests.report.grids import corridor

CASES = {"ok": 5, "odd": 77}  # case9 has no bus 77


def tables(result):
    """The tables in words, by title and heading."""
    found = summarise(result).short_tables(100)
    return {table.title: {column.heading: column.cells for column in table.filled} for table in found if table.rows}


def test_an_old_violation_hides_no_new_one():
    result = pflow.ContingencyScreen(corridor()).solve()
    summary = summarise(result)
    assert summary.verdict.startswith("2 of 4 outages cause new violations; 1 limit is breached in the base case")
    assert summary.figures[0] == ("worst new overload", "150.0 %", "on branch 2 (1-2 circuit B), without branch 1")
    worst = tables(result)["Solved outages, worst first"]["worst new violation"]
    assert worst == ["branch 2 (1-2 circuit B): 75.0 -> 150.0 %", "branch 1 (1-2 circuit A): 60.0 -> 120.0 %", "-", "-"]
    ranked, harmful, *_, base = plot.outages(result).axes[0].lines
    assert list(harmful.get_ydata()) == pytest.approx([150, 120], abs=0.01)
    assert max(ranked.get_ydata()) < 151 and base.get_ydata()[0] == pytest.approx(75, abs=0.01)


def test_the_picture_leaves_out_what_is_not_watched():
    ranked, *_ = plot.outages(pflow.ContingencyScreen(corridor(), monitor_branches=[1]).solve()).axes[0].lines
    assert list(ranked.get_ydata()) == pytest.approx([120], abs=0.01)


def test_an_empty_list_is_not_green():
    result = pflow.ContingencyScreen(corridor().with_branch(3, rate_a_mva=99), outages=[]).solve()
    assert summarise(result).caveats == ["the list has no outage"]


def test_without_violations_the_closest_elements_are_shown():
    result = pflow.ContingencyScreen(corridor().with_branch([1, 2, 3], rate_a_mva=[200, 125, 10])).solve()
    close = tables(result)["Close to a limit, but within it"]
    assert (close["element"], close["worst"]) == (["branch 2 (1-2 circuit B)"], ["96.0 %"])
    assert summarise(result).figures[0][:2] == ("highest loading", "96.0 %")
    assert summarise(result).figures[0].detail.endswith("(old violations aside)")


def test_an_unsolved_outage_is_explained():
    # One line carries at most 1/(2x) = 100 MW to a load without Mvar, which is 120 MW here.
    result = pflow.ContingencyScreen(corridor().with_branch([1, 2], x_pu=0.5), explain_unsolved=1).solve()
    shown = tables(result)["Unsolved outages"]
    assert shown["what happens"][0] == "voltage collapse" and shown["what happens"][1].startswith("no solution found")
    assert [shown[name][0] for name in ("solves up to", "load to shed", "weakest")] == [
        "83.3 % of the load",
        "20 MW",
        "bus 2 (SOUTH)",
    ]
    assert "gives way" in summarise(result).cards(9).diagrams["outage-1"]


def test_the_options_are_told_in_words():
    plain = summarise(pflow.ContingencyScreen(corridor()).solve())
    assert {"reactive limits not held", "controls off", "rating A", "the slack makes up lost power"} < set(
        plain.options
    )
    options = {"q_limits": True, "pickup": "governor", "outage_rating": "B", "vm_drop_pu": 0.05, "slack_limits": True}
    chosen = summarise(pflow.ContingencyScreen(corridor(), outages=[1], monitor_branches=[4], **options).solve())
    assert set(chosen.options) - set(plain.options) == {
        *("outages: [1]", "reactive limits held", "lost power made up by governor", "rating B after an outage"),
        *("a drop of at most 0.05 pu", "watched branches: [4]", "slack limits"),
    }
    assert (chosen.level, chosen.caveats) == ("caveats", ["3 rated branches are not watched"])


def test_a_page_tells_the_flags_of_a_study_that_records_none(tmp_path):
    run("cpf", "case9", "--no-q-limits", "--rating", "B", "--top", 3, "--report", tmp_path / "r.html")
    told = re.search('"options">(.*?)</p>', (tmp_path / "r.html").read_text(encoding="utf-8"), re.DOTALL)[1]
    assert re.findall("<span>(.*?)</span>", told) == ["--no-q-limits", "--rating B"]


def test_deviations_and_interfaces_have_words_and_cards(tmp_path):
    net = corridor().with_branch([1, 2], x_pu=0.2)
    tie = pflow.Interface(name="WEST <1>", branches=[1], max_mw=100)
    result = pflow.ContingencyScreen(net, monitor=[pflow.Subsystem(buses=[1, 2]), tie], vm_drop_pu=0.01).solve()
    shown = tables(result)
    interface = shown["Interfaces most at risk, with new violations"]
    assert (interface["element"], interface["worst"]) == (["interface WEST <1>"], ["120.0 MW"])
    assert shown["Buses and units most at risk, with new violations"]["violation"] == ["voltage drop"]
    assert {"interface-1", "bus-2"} < summarise(result).cards(9).diagrams.keys()


@pytest.mark.parametrize("command", ["screen", "margin", "batch"])
def test_a_refused_case_is_not_run_and_not_unsolved(command, tmp_path):
    cases = "".join(f"CONTINGENCY {name}\nOPEN LINE FROM BUS 4 TO BUS {bus}\nEND\n" for name, bus in CASES.items())
    (tmp_path / "a.con").write_text(f"{cases}END\n")
    (tmp_path / "h.csv").write_text("load_factor\n1\n")
    words = command, "case9", *[tmp_path / "h.csv"] * (command == "batch"), "--outages", tmp_path / "a.con"
    lines = run(*words, "--keep-going", "--strict", status=3).stdout.splitlines()
    assert lines[0].endswith("0 unsolved, 1 not run") and lines[1].startswith("1 outage is refused and was not run")
    assert re.fullmatch(r"odd .*a\.con.*77.*", lines[lines.index("Outages not run") + 3])


def test_a_narrow_terminal_drops_spare_columns_and_a_pipe_folds_nothing(monkeypatch, capsys):
    from pflow.cli.terminal import print_summary

    net = corridor().with_bus(2, name="S" * 200 + "\x1b[2J")
    summary = summarise(pflow.ContingencyScreen(net).solve())
    print_summary("", summary, 1)
    piped = capsys.readouterr().out
    assert f"NORTH to {'S' * 200} [2J, 230 kV" in piped and " \n" not in piped
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setenv("COLUMNS", "110")
    print_summary("", summary, 1)
    assert re.search(r"^branch 2 \(1-2 circuit B\) +overload +75.0 % +150.0 %", capsys.readouterr().out, re.MULTILINE)


def test_the_workbook_opens_on_the_verdict_and_keeps_amounts_as_numbers(use, tmp_path):  # noqa: F811
    use(corridor().replace(name="=1+1").with_bus(1, name="=A1").with_branch(1, name="@x"))
    printed = run("screen", "grid", "--out", tmp_path / "a.xlsx").stdout.splitlines()
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    assert book.sheetnames[:3] == ["outage", "report", "Branches most at risk"] and book.active.title == "report"
    assert ("verdict", printed[1]) in book.active.values and ("option", "rating A") in book.active.values
    sheet = book["Branches most at risk"]
    cells = {heading.value: cell for heading, cell in zip(sheet[1], sheet[2], strict=True)}
    assert (cells["worst"].value, cells["worst"].number_format) == (150, '0.0" %"')
    assert cells["where"].value == "=A1 to SOUTH, 230 kV" and sheet.auto_filter.ref == "A1:H3"
    assert not any(cell.data_type == "f" for sheet in book for row in sheet for cell in row)


def test_the_verdict_counts_what_is_not_watched_and_tells_what_is_not_applied(tmp_path):
    def caveats(**options):
        return summarise(pflow.ContingencyScreen(pflow.load("case9"), outages=[2], **options).solve()).caveats

    path = tmp_path / "a.mon"
    path.write_text("MONITOR ALL BRANCHES\nMONITOR VOLTAGE RANGE ALL BUSES 0.9 1.1\nMONITOR TIES FROM AREA 7\nEND\n")
    assert caveats(monitor=pflow.Subsystem()) == []
    assert caveats(monitor_branches=range(1, 9), monitor_buses=[1]) == ["1 rated branch and 8 buses are not watched"]
    assert caveats(monitor=path, keep_going=True) == ["a part of the study's files is not applied, as the notes tell"]


def test_the_base_install_writes_the_page_and_names_the_extra(monkeypatch, tmp_path):
    for name in ("matplotlib", "networkx", "openpyxl", "pandas"):
        monkeypatch.setitem(sys.modules, name, None)
    run("screen", "case9", "--report", tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "Pictures need Matplotlib" in page and "Diagrams need NetworkX" in page and "plot extra" in page
    assert "Solved outages" in page and "<svg" not in page and "<img" not in page
