"""Optimal continuation: a warm point beside a cold solve of the same problem, and the whole trace."""

import pytest

import pflow
from bench.tables import ms
from tests import twin
from tests.studies.optimal.checks import assert_sound
from tests.support import case

LOADINGS = [1, 1.05, 1.1, 1.15, 1.2, 1.25]
COLUMNS = {
    "first": {"load_factor": LOADINGS[:1]},
    "warm": {"load_factor": LOADINGS},
    "cold": {"load_factor": LOADINGS, "warm_start": False},
    "whole": {},
}


@pytest.mark.parametrize("column", ["opf", *COLUMNS])
@pytest.mark.parametrize("name", ["case118", "case1354pegase"])
def test_optimal_continuation(name, column, timed):
    net = case(name)
    if column == "opf":
        result = timed("optimal", name, column, lambda: pflow.OptimalPowerFlow(net).solve(), rounds=10)
        assert twin.violation(result.network) < 1e-6
        return

    def solve(options):
        return pflow.OptimalContinuation(net, exact_events=False, **options).solve()

    result = timed("optimal", name, column, lambda: solve(COLUMNS[column]), rounds=2 if column == "whole" else 10)
    assert result.converged
    assert_sound(net, result)
    if column == "cold":
        assert result.point.objective == pytest.approx(solve(COLUMNS["warm"]).point.objective, rel=1e-5)


def table_optimal(rows):
    """Milliseconds. A point's time is the mean of five, and leaves out the set-up and the first point."""
    yield "Grid", "Warm point", "Cold, same problem", "Warm over cold", "Plain OPF", "Whole trace"
    for name, cells in rows.items():
        warm, cold = (
            {"seconds": (cells[column]["seconds"] - cells["first"]["seconds"]) / (len(LOADINGS) - 1)}
            for column in ("warm", "cold")
        )
        yield name, ms(warm), ms(cold), f"{warm['seconds'] / cold['seconds']:.2f}", ms(cells["opf"]), ms(cells["whole"])
