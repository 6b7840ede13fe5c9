"""Remedial actions and second outages in a report."""

import pflow
from pflow.report.catalogue import summarise
from tests.report.browser import Table, card_of, in_a_browser, opened
from tests.report.grids import corridor
from tests.report.test_diagram import BLACK, RED, TEAL, VIOLET, colours, drawn
from tests.report.test_words import tables
from tests.studies.test_diff import with_line_in_front


def remedied():
    """Without circuit A, circuit B carries all 120 MW on a rating of 80 MVA."""
    amounts = {"much": -50, "little": -20, "wrong": 8}
    remedies = [
        pflow.Remedy(pflow.Action.increase("load", 2, mw), after=[1], name=name) for name, mw in amounts.items()
    ]
    remedies.append(pflow.Remedy(pflow.Action.increase("load", 2, -1), after=[4], name="idle"))
    return pflow.ContingencyScreen(corridor(), remedies=remedies).solve()


def test_each_remedy_is_told_before_and_after():
    shown = tables(result := remedied())["Remedial actions"]
    assert list(zip(shown["remedy"], shown["outcome"], shown["after"], shown["load shed"], strict=True)) == [
        ("little", "not enough", "1 violation, worst branch 2 (1-2 circuit B) at 125.0 %", "20 MW"),
        ("wrong", "makes it worse", "1 violation, worst branch 2 (1-2 circuit B) at 160.0 %", "-"),
        ("much", "cures it", "no violation", "50 MW"),
        ("idle", "not applied", "-", "-"),
    ]
    assert shown["before"][0] == "1 violation, worst branch 2 (1-2 circuit B) at 150.0 %"
    assert "applied after 1 outage, and cure 1 of them" in summarise(result).explanations[-1]


@in_a_browser
def test_an_outage_s_card_has_its_remedies(tmp_path):
    pflow.save_report(remedied(), tmp_path / "r.html")
    with opened(tmp_path / "r.html") as page:
        card = Table.under(page.locator("body"), "Remedial actions").choose("outage")
        assert Table.under(card, "Remedial actions").column("remedy") == ["little", "wrong", "much"]
        assert Table.under(card, "Violations left").column("after the remedy") == ["160.0 %", "125.0 %"]


@in_a_browser
def test_an_element_that_only_a_remedy_overloads_has_a_card(tmp_path):
    remedy = pflow.Remedy(pflow.Action.move("load", 2, 4, 55), after=[1])
    pflow.save_report(pflow.ContingencyScreen(corridor(), remedies=[remedy]).solve(), tmp_path / "r.html")
    with opened(tmp_path / "r.html", "outage-1") as page:
        card = Table.under(card_of(page, "outage-1"), "Violations left").choose("element")
        assert card.locator("h2").text_content() == "branch 4 (1-4 circuit 1)"
        assert Table.under(card, "Violations left").column("after the remedy") == ["120.0 %"]


def test_the_diagram_of_a_sequence_has_both_outages():
    result = pflow.ContingencyScreen(with_line_in_front(corridor()), outages=[5, 1], second_outages=[2, 4]).solve()
    assert tables(result)["Branches most at risk, with new violations"]["worst outage"] == ["branch 1, then branch 2"]
    caption, marks = drawn(result, "outage-3")
    assert "branch 1, then branch 2" in caption and colours(marks) == {1: BLACK, 2: BLACK, 3: RED, 4: VIOLET, 5: TEAL}


def test_sequences_keep_their_order_in_a_comparison():
    def screen(net, rows):
        return pflow.ContingencyScreen(net, outages=rows, second_outages=rows).solve()

    case = (
        pflow.Diff(screen(corridor(), [1, 3]), screen(with_line_in_front(corridor()).with_bus(3, load_p_mw=40), [4, 2]))
        .solve()
        .case
    )
    assert sorted(zip(case.row_before, case.row_after, case.change, strict=True)) == [
        (1, 2, "more_load_lost"),
        (2, 1, "more_load_lost"),
    ]
