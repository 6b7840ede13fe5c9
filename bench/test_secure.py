"""The secure dispatch: the GO Competition's scenarios, the cases of the MadNCL paper, and a whole continental grid.

The scenarios are others' data, in the folder go/ of PFLOW_TEST_FILES. The tests' scorer gives their scores.
"""

import pytest

from tests.go.scorer import score

from .secure import FILES, measure

# Each scenario with the score of the competition's winner, where that was run.
SCENARIOS = {
    "Network_01R-10/scenario_1": 32_134.72,
    "Network_01O-10/scenario_1": 32_134.72,
    "Network_01R-10/scenario_2": None,
    "later500": None,
    "Network_03R-10/scenario_1": 22_534.95,
    "Network_03R-10/scenario_2": None,
    "Network_05R-10/scenario_1": None,
    "later2000": None,
    "Network_07R-10/scenario_1": None,
    "Network_07R-10/scenario_2": None,
    "Network_10R-10/scenario_6": None,
}
# Pacaud and others, arXiv 2510.13333: the objective in 10⁴ $/h, and the seconds of Knitro and of MadNCL on a GPU.
PUBLISHED = {
    "case_ACTIVSg500": ("7.30", "11,136, failed", 171),
    "case1354pegase": ("7.41 to 7.42", "657", 84),
    "case_ACTIVSg2000": ("122.89", "1,443", 130),
    "case2869pegase": ("13.40 to 13.42", "776", 226),
}


def record(benchmark, table, row, *job):
    figures = benchmark.pedantic(measure, job)
    benchmark.extra_info.update(table=table, row=row, column="pflow", per=1, **figures)
    return figures


@pytest.mark.skipif(not FILES.is_dir(), reason="PFLOW_TEST_FILES has no folder go")
@pytest.mark.parametrize("name", SCENARIOS)
def test_competition(benchmark, name, tmp_path):
    figures = record(benchmark, "secure_go", name, "go", name, tmp_path)
    scored = score(FILES / name, tmp_path)
    (tmp_path / "solution2.txt").unlink()  # up to 300 MB
    benchmark.extra_info.update(score=scored.objective, breach=scored.breach)
    assert scored.feasible and scored.breach < 1e-9
    assert figures["objective"] == pytest.approx(scored.objective, rel=1e-6)


@pytest.mark.parametrize("name", PUBLISHED)
def test_madncl(benchmark, name):
    figures = record(benchmark, "secure_madncl", name, "madncl", name)
    assert figures["status"] == "optimal" and figures["secure"]


@pytest.mark.parametrize("name", ["case1354_pegase", "case9241_pegase"])
def test_every_branch(benchmark, name):
    figures = record(benchmark, "secure_whole", name, "whole", name)
    assert figures["after"]["violating"] <= figures["insecure"]


def _times(cell):
    return f"{cell['seconds']:.{1 + (cell['seconds'] < 1)}f}", f"{cell['seconds'] / cell['yardstick']:.1f}x"


def table_secure_go(rows):
    yield (
        *("Scenario", "Buses", "Contingencies", "Score", "Winner", "Largest breach, pu"),
        *("Seconds", "Of one OPF and one screen", "With writing", "Peak memory, MB"),
    )
    for name, cells in rows.items():
        cell, winner = cells["pflow"], SCENARIOS[name]
        yield (
            name.removeprefix("Network_").replace("scenario_", ""),
            *(f"{cell['buses']:,}", f"{cell['outages']:,}", f"**{cell['score']:,.2f}**"),
            *(f"{winner:,.2f}" if winner else "not run", f"{abs(cell['breach']):.0e}"),
            *(*_times(cell), f"{cell['seconds'] + cell['writing']:.1f}", f"{cell['peak_mb']:,.0f}"),
        )


def table_secure_madncl(rows):
    yield (
        *("Case", "Outages", "Published objective, 10⁴ $/h", "pflow's cost", "Not secure"),
        *("Knitro, s", "MadNCL on a GPU, s", "pflow on one core, s", "Of one OPF and one screen"),
    )
    for name, cells in rows.items():
        cell, (objective, *seconds) = cells["pflow"], PUBLISHED[name]
        yield name, cell["outages"], objective, f"{cell['cost'] / 1e4:.3f}", cell["insecure"], *seconds, *_times(cell)


def table_secure_whole(rows):
    changes = {
        "violating": "Outages with violations",
        "unsolved": "Unsolved",
        "violations": "Violations",
        "overload_mva": "Total overload, MVA",
    }
    yield (
        *("Grid", "Outages", "Status", *changes.values(), "Cost of security"),
        *("Seconds", "Of one OPF and one screen", "Peak memory, MB"),
    )
    for name, cells in rows.items():
        cell = cells["pflow"]
        yield (
            *(name, f"{cell['outages']:,}", f"`{cell['status']}`"),
            *(f"{cell['before'][key]:,.0f} to {cell['after'][key]:,.0f}" for key in changes),
            f"{100 * cell['security_cost'] / (cell['cost'] - cell['security_cost']):.1f} %",
            *(*_times(cell), f"{cell['peak_mb']:,.0f}"),
        )
