"""HTML reports, in headless Chromium; and results in a notebook."""

import html
import json
import re

import numpy as np
import openpyxl
import pytest

import pflow
from tests.cli.test_commands import run
from tests.report.browser import Table, in_a_browser, opened
from tests.stored import every_folder
from tests.support import case, two_bus

HOSTILE = [
    "</script><script>document.title='ran'</script>",
    "<img src=x onerror=\"document.title='ran'\">",
    "$\\x$ <!-- &amp;",
]


@in_a_browser
def test_a_long_table_sorts_filters_and_pages(tmp_path):
    result = pflow.ContingencyScreen(case("case1354pegase"), outages=range(1000, 1180), pairs=True).solve()
    pflow.save_report(result, tmp_path / "n-2.html")
    table, losses = result.outage, np.sort(result.outage.loss_mw[result.outage.converged])
    split, named = table.lost_buses >= 2, np.array(["1100" in name for name in table.name])
    with opened(tmp_path / "n-2.html") as page:
        shown = Table.own(page, "outage")
        assert shown.count() == "1 to 25 of 16,110"
        assert page.locator("tr").count() < 100
        assert not re.search(r"(src|href)=\"(?!data:)", page.content())
        assert shown.column("name") == table.name[np.argsort(table.rank)[:25]].tolist()
        shown.press("Next")
        assert shown.column("rank") == [str(rank) for rank in range(26, 51)]
        for expected in (losses[::-1], losses):
            shown.press("loss_mw")
            assert np.array(shown.column("loss_mw"), float) == pytest.approx(expected[:25], abs=0.006)
        shown.filter("lost_buses", ">=2")
        assert shown.count().endswith(f" of {split.sum():,}")
        shown.filter("name", "1100")
        assert shown.count().endswith(f" of {(split & named).sum():,}")


@in_a_browser
def test_names_stay_text(tmp_path):
    net = case("case9").replace(name=HOSTILE[0], notes=(HOSTILE[1],))
    result = pflow.ScenarioBatch(net).solve(load_factor=[1.3, 1.2, 1.1], names=HOSTILE)
    pflow.save_report(result, tmp_path / "page.html", title=HOSTILE[0])
    with opened(tmp_path / "page.html") as page:
        assert sorted(Table.own(page, "scenario").column("name")) == sorted(HOSTILE)
        assert sorted(Table.under(page.locator("body"), "Scenarios").column("scenario")) == sorted(HOSTILE)
        assert page.locator("li").first.text_content() == HOSTILE[1]
        assert page.title() == f"Scenario batch: {HOSTILE[0]}"
    assert "<img" not in result._repr_html_()
    assert html.escape(HOSTILE[0]) in result.scenario._repr_html_()


@pytest.mark.parametrize(
    ("command", "sentence", "pictures"),
    [
        ("pf case9", "Solved, and no limit is breached", 2),
        ("screen case57", "1 outage is not solved; ", 2),
        ("margin case14 --required-margin-pct 30", "1 outage leaves too little margin", 1),
        ("cpf case14", "The load can grow by 77.8 %", 3),
        ("compensate case14", "The best shunts", 1),
        ("collapse case9", "MVA away", 1),
        ("opf case14", "A local optimum", 2),
        ("ocpf case9 --step 0.5", "", 2),
        ("pareto ieee57-a --load-factor 1,1.1 --divisions 2", "", 4),
        ("plan beordo14 --load-factor 1,1.01", "Every interval is secure", 3),
        ("market cortiano5-light", "The market is dispatched", 3),
        ("compare case9 case14 --study cpf", "Every answer passes its check", 3),
    ],
)
def test_every_command_writes_a_report_a_picture_and_a_folder(command, sentence, pictures, tmp_path):
    files = "--report", tmp_path / "r.html", "--plot", tmp_path / "p.png", "--out", tmp_path / "out"
    printed = json.loads(run(*command.split(), *files, "--json").stdout)
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert sentence in re.search("<strong>(.*)</strong>", page)[1]
    assert page.index("<strong>") < page.index("<img") < page.index("<details")
    assert page.count("<img") == pictures
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    stored = pflow.load_result(tmp_path / "out")
    assert pflow.io.export.plain(stored) == printed
    assert "<table>" in stored._repr_html_()


@pytest.mark.parametrize(
    "command",
    [
        *(
            "pf ill11",
            "screen case9",
            "screen ill11",
            "margin case9",
            "sensitivity case9",
            "cpf case9",
            "compensate case9",
        ),
        *("collapse case9", "opf case9", "ocpf t2 --load-factor 1,2", "pareto t2 --load-factor 1,2 --divisions 2"),
        *("plan beordo14 --load-factor 1,1.01", "market cortiano5-light", "compare case9"),
    ],
)
def test_every_command_writes_a_workbook(command, tmp_path):
    printed = run(*command.split(), "--out", tmp_path / "a.xlsx", status=int("ill11" in command)).stdout
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    assert book.active["B3"].value == printed.splitlines()[1]
    listed = [text for label, text in book.active.values if label == "sheet"]
    assert len(listed) == printed.count("\n──") == sum(name[0].isupper() for name in book.sheetnames)
    assert "summary" in book.sheetnames


def test_a_failure_is_the_verdict(tmp_path):
    net = two_bus(900)
    for study in (pflow.PowerFlow(net), pflow.ContingencyScreen(net), pflow.OptimalPowerFlow(net, objective="losses")):
        pflow.save_report(study.solve(), tmp_path / "r.html")
        assert re.search('class="verdict failed"><strong>No ', (tmp_path / "r.html").read_text(encoding="utf-8"))
    assert "must end in .html" in run("pf", "case9", "--report", tmp_path / "case9.m", status=2).stderr
    assert "folder that exists" in run("pf", "case9", "--report", tmp_path / "no" / "r.html", status=2).stderr


@in_a_browser
def test_branches_keep_their_row_and_voltages_their_digits_beside_mvar(tmp_path):
    net = case("case9").with_gen(1, vm_set_pu=1.1012, q_min_mvar=250).with_bus(5, load_q_mvar=150)
    pflow.save_report(pflow.PowerFlow(net).solve(), tmp_path / "r.html")
    with opened(tmp_path / "r.html") as page:
        assert "1.1012" in Table.own(page, "violation").column("value")
        assert Table.own(page, "branch").column("row") == [str(row) for row in range(1, 10)]


@every_folder
def test_a_stored_folder_has_a_page(folder, tmp_path):
    pflow.save_report(pflow.load_result(folder), tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    levels = "failed" if folder.name == "pf-unsolved" else "good|caveats|findings"
    assert re.search(f'class="verdict ({levels})"', page)
    assert ("on links" in page) == (folder.name == "screen-controls")
