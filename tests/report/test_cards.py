"""Choosing outages and elements in a screen's report."""

import os
import re
from pathlib import Path

import numpy as np
import pytest

import pflow
from tests.cli.test_commands import run
from tests.report.browser import Table, card_of, facts, in_a_browser, opened
from tests.report.grids import corridor
from tests.support import case
from tests.test_report import HOSTILE

pytestmark = in_a_browser


def page_of(result, tmp_path, card=""):
    pflow.save_report(result, tmp_path / "r.html")
    return opened(tmp_path / "r.html", card)


def test_from_an_element_to_its_outage_and_back(tmp_path):
    with page_of(pflow.ContingencyScreen(corridor()).solve(), tmp_path) as page:
        body = page.locator("body")
        at_risk, old = Table.under(body, "Branches most at risk"), Table.under(body, "Old violations")
        assert at_risk.column("element") == ["branch 2 (1-2 circuit B)", "branch 1 (1-2 circuit A)"]
        assert (at_risk.column("base case"), at_risk.column("worst")) == (["75.0 %", "60.0 %"], ["150.0 %", "120.0 %"])
        assert (old.column("where"), old.column("base case")) == (["NORTH to MILL, 230/69 kV"], ["300.0 %"])

        card = at_risk.choose("element")
        assert facts(card)["worst outage"] == "branch 1 (1-2 circuit A)"
        assert {"75 → 150 %", "out", "was 60 MW", "2 SOUTH"} <= set(card.locator("svg text").all_text_contents())
        card = Table.under(card, "New violations").choose("outage")
        assert card.locator("h2").text_content() == "outage: branch 1 (1-2 circuit A)"
        assert Table.under(card, "New violations").column("after") == ["150.0 %"]

        card.locator('svg [data-card="branch-3"] circle').first.click(force=True)
        assert facts(card_of(page, "branch-3"))["base case"] == "300.0 %"
        page.go_back()
        card_of(page, "outage-1")
        page.keyboard.press("Escape")
        page.wait_for_url(re.compile("#-$"))
        card = Table.under(body, "Solved outages").choose("outage", 2)
        assert facts(card)["other effects"] == "cuts off 30 MW of load"
        assert "69 kV, cut off" in card.locator("svg text").all_text_contents()
        card.get_by_role("button", name="Close").click()
        assert not page.locator("dialog").is_visible()


def test_the_controls_that_moved_stand_on_both_cards(tmp_path):
    net = corridor().with_branch([1, 2], x_pu=0.2).with_branch(3, from_bus=2, tap=1.0, rate_a_mva=99)
    net = net.replace(tap_changer=pflow.TapChangers(branch=3, bus=3, vm_band_pu=0.02, positions=33))
    result = pflow.ContingencyScreen(net, controls="all", outages=[1, 4]).solve()
    settled = [pflow.PowerFlow(grid, controls="all").solve() for grid in (net, net.with_branch(1, in_service=False))]
    before, after = (flow.regulator.setting[0] for flow in settled)
    assert after < before - 0.02
    with page_of(result, tmp_path, "outage-1") as page:
        for key in ("outage-1", "branch-2"):
            page.goto(f"{page.url.partition('#')[0]}#{key}")
            moved = Table.under(card_of(page, key), "Controls that moved")
            assert (moved.column("control"), moved.column("from")) == (["tap changer"], [f"ratio {before:.4f}"])
            assert float(moved.column("to")[0].split()[1]) == pytest.approx(after, abs=0.007)  # a band holds two steps
        card = Table.under(page.locator("body"), "Solved outages")
        page.keyboard.press("Escape")
        assert "None." in card.choose("outage", 1).text_content()


def test_amounts_sort_and_filter_as_numbers(tmp_path):
    result = pflow.ContingencyScreen(case("case1354pegase")).solve()
    new = (result.violation.kind == "overload") & result.violation.new & (result.violation.outage > 0)
    elements, values = result.violation.element[new], result.violation.value[new]
    worst = np.sort([values[elements == element].max() for element in set(elements)])
    with page_of(result, tmp_path) as page:
        table = Table.under(page.locator("body"), "Branches most at risk")
        assert table.column("worst") == [f"{value:.1f} %" for value in worst[::-1][:8]]
        table.press("worst")
        table.press("worst")
        assert table.column("worst") == [f"{value:.1f} %" for value in worst[:8]]
        table.filter("worst", ">120")
        assert table.count().endswith(f"of {(worst.round(1) > 120).sum()}")
        outages = Table.under(page.locator("body"), "Solved outages")
        outages.filter("carried", ">1,000")
        carried = np.maximum(abs(result.base.branch.p_from_mw), abs(result.base.branch.p_to_mw))
        assert outages.count().endswith(f"of {(carried[result.outage.converged].round() > 1000).sum()}")


def test_a_long_table_is_compressed_and_unfolds(tmp_path):
    result = pflow.ContingencyScreen(pflow.load("case1354pegase"), outages=[76]).solve()
    pflow.save_report(result, path := tmp_path / "r.html")
    assert 'type="application/zlib"' in path.read_text(encoding="utf-8")
    with opened(path) as page:
        table = Table.own(page, "element")
        assert table.count() == f"1 to 25 of {len(result.element):,}"
        table.filter("element_id", "=bus 9241")
        assert sorted(table.column("kind")) == ["overvoltage", "undervoltage"]


def test_names_stay_text_on_cards_and_in_diagrams(tmp_path):
    net = corridor().with_bus([1, 2, 3], name=['"><b>x</b>', "</template><b>", "&lt;"])
    net = net.with_branch([1, 2, 3], name=HOSTILE, circuit="</title><b>")
    outages = [pflow.Outage(name=name, branches=row) for row, name in enumerate(HOSTILE, 1)]
    with page_of(pflow.ContingencyScreen(net, outages=outages).solve(), tmp_path) as page:
        for row, name in enumerate(HOSTILE):
            card = Table.under(page.locator("body"), "Solved outages").choose("outage", row)
            assert name in card.locator("h2").text_content() and name in card.locator("figcaption").text_content()
            assert {'1 "><b>x</b>', "2 </template><b>", "3 &lt;"} <= set(card.locator("text").all_text_contents())
            assert page.locator("b, img[src=x]").count() == 0
            page.keyboard.press("Escape")
        assert page.title() == "Contingency screen"


def test_a_comparison_has_a_card_for_each_element(tmp_path):
    for name, net in (("a", corridor()), ("b", corridor().with_bus(2, load_p_mw=140))):
        pflow.ContingencyScreen(net, out=tmp_path / name).solve()
    run("diff", tmp_path / "a", tmp_path / "b", "--report", tmp_path / "r.html")
    with opened(tmp_path / "r.html") as page:
        listed = Table.under(Table.under(page.locator("body"), "Elements whose").choose("element"), "Violations")
        shown = [listed.column(name) for name in ("change", "case", "before", "after")]
        assert shown == [["worse"], ["branch 1-2:A"], ["150.0 %"], ["175.0 %"]]


@pytest.mark.skipif("PFLOW_TEST_FILES" not in os.environ, reason="PFLOW_TEST_FILES is not set")
def test_an_old_overload_hides_nothing_in_a_real_grid(tmp_path):
    net = pflow.load(Path(os.environ["PFLOW_TEST_FILES"]) / "planning" / "aeso_2011_v31.raw")
    alone = pflow.PowerFlow(net.with_branch(483, in_service=False)).solve().branch.loading_pct[1370]
    with page_of(pflow.ContingencyScreen(net).solve(), tmp_path) as page:
        body = page.locator("body")
        assert "213.9 %" in Table.under(body, "Old violations").column("base case")
        assert "213.9" not in page.locator("body > dl").text_content()
        outages = Table.under(body, "Solved outages")
        outages.filter("outage", "378-938")
        new = Table.under(outages.choose("outage"), "New violations")
        assert ("STELCO 1 to STELCOA9, 138/34.5 kV", f"{alone:.1f} %") in zip(
            new.column("where"), new.column("after"), strict=True
        )
