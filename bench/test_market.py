"""The market's dispatch and allocation, beside a plain optimal power flow of the same grid. Set-up is included."""

import pytest

import pflow
from bench.tables import ms, ratio
from pflow.io.study_file import StudyFile
from pflow.studies.market.market_file import read_options
from tests import twin
from tests.studies.market.support import seeded_contracts, split_of, wide
from tests.support import case

COLUMNS = {
    "opf": "Plain OPF",
    "allocation": "Allocation alone",
    "simplified": "Simplified dispatch",
    "limits": "With branch limits",
    "complete": "Complete dispatch",
}


def market(name):
    if name == "cortiano182":
        study = StudyFile(name)
        return study.network, {"contracts": read_options(study.section("market"))["contracts"], "pool": False}
    return case(name), {"contracts": seeded_contracts(case(name), weight_p=1, weight_q=1)}


@pytest.mark.parametrize(
    ("name", "column"),
    [
        *(("case9241pegase", column) for column in ("opf", "allocation", "simplified", "limits")),
        *(("cortiano182", column) for column in ("opf", "allocation", "simplified", "complete")),
    ],
)
def test_market(name, column, timed):
    net, users = market(name)
    options = {"model": "complete" if column == "complete" else "simplified", "branch_limits": column == "limits"}
    solved = pflow.MarketDispatch(net, fixed_cost=1, **users, **options).solve()
    split = split_of(solved)
    studies = {
        "opf": lambda: pflow.OptimalPowerFlow(net),
        "allocation": lambda: pflow.Allocation(net, solved, fixed_cost=1, **users, **split),
    }
    study = studies.get(column, lambda: pflow.MarketDispatch(net, fixed_cost=1, **users, **options))
    result = timed("market", name, column, lambda: study().solve(), rounds=5 if len(net.bus) > 1000 else 30)

    if column in ("opf", "limits"):
        assert twin.violation(result.network) < 1e-6
    if column != "opf":
        assert wide(result, "branch_share", "p_from_mw").sum(axis=0) == pytest.approx(solved.branch.p_from_mw, abs=1e-4)
        assert result.zbus_loss_mw == pytest.approx(solved.gen.p_mw.sum() - net.bus.load_p_mw.sum(), abs=1e-3)
    if name == "cortiano182":
        assert solved.objective == pytest.approx(1902.351, abs=0.01)


def table_market(rows):
    """Milliseconds, and in brackets the multiple of the plain OPF's time. A dispatch includes its allocation."""
    yield "Study", *rows
    for column, title in COLUMNS.items():
        yield (
            title,
            *(
                f"{ms(cells[column])} ({ratio(cells[column], cells['opf'])})" if column in cells else ""
                for cells in rows.values()
            ),
        )
