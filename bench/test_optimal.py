"""Optimal continuation: a warm point beside a cold solve of the same problem, and the whole trace."""

import pytest

import pflow
from bench.tables import ms
from tests import twin
from tests.studies.optimal_continuation.checks import assert_sound
from tests.support import case

LOADINGS = [1, 1.05, 1.1, 1.15, 1.2, 1.25]
COLUMNS = {
    "first": {"load_factor": LOADINGS[:1]},
    "warm": {"load_factor": LOADINGS},
    "cold": {"load_factor": LOADINGS, "warm_start": False},
    "whole": {},
}


@pytest.mark.parametrize("name", ["case118", "case1354pegase"])
def test_optimal_continuation(name, in_turns):
    net = case(name)
    sides = {
        column: lambda own=own: pflow.OptimalContinuation(net, exact_events=False, **own).solve()
        for column, own in COLUMNS.items()
    }
    found = in_turns("optimal", name, sides | {"opf": lambda: pflow.OptimalPowerFlow(net).solve()}, 10)
    assert twin.violation(found.pop("opf").network) < 1e-6
    for result in found.values():
        assert result.converged
        assert_sound(net, result)
    assert found["cold"].point.objective == pytest.approx(found["warm"].point.objective, rel=1e-5)


def table_optimal(rows):
    """Milliseconds. A point's time is the mean of five, and leaves out the set-up and the first point."""
    yield "Grid", "Warm point", "Cold, same problem", "Warm over cold", "Plain OPF", "Whole trace"
    for name, cells in rows.items():
        warm, cold = (
            {"seconds": (cells[column]["seconds"] - cells["first"]["seconds"]) / (len(LOADINGS) - 1)}
            for column in ("warm", "cold")
        )
        yield name, ms(warm), ms(cold), f"{warm['seconds'] / cold['seconds']:.2f}", ms(cells["opf"]), ms(cells["whole"])
