"""Optimal power flow: beside Ipopt, over all of PGLib, and variant against variant."""

import pytest

import pflow
from bench import apart, ipopt, pglib
from tests import twin
from tests.opf.test_coelho import FIVE
from tests.opf.test_coelho import solve as coelho
from tests.support import case, pglib_baseline

VARIANTS = {
    "`primal_dual`": {"method": "primal_dual"},
    "`predictor_corrector`": {"method": "predictor_corrector"},
    "`largest_step`, 3": {"method": "largest_step", "distance": 3},
    "`largest_step`, middle": {"method": "largest_step"},
    "`largest_step`, near_least": {"method": "largest_step", "distance": "near_least"},
    "`centrality_corrections`, 1": {"method": "centrality_corrections", "corrections": 1},
    "`centrality_corrections`, 4": {"method": "centrality_corrections", "corrections": 4},
    "`predictor_corrector_centrality`": {"method": "predictor_corrector_centrality"},
    "`auto`, not as published": {},
}


@pytest.mark.parametrize("name", ["case1354_pegase", "case2869_pegase"])
def test_against_ipopt(name, in_turns):
    net = case("pglib_opf_" + name)
    sides = {"ipopt": ipopt.solver(net, False), "ipopt tuned": ipopt.solver(net, True)}
    found = in_turns("opf", name, sides | {"pflow": lambda: pflow.OptimalPowerFlow(net).solve()}, 5)
    result = found.pop("pflow")
    assert twin.violation(result.network) < 1e-6
    for objective in (result.objective, *found.values()):
        assert objective == pytest.approx(pglib_baseline()[net.name][1], rel=1e-4)


@pytest.mark.parametrize("name", ["case9241_pegase", "case78484_epigrids"])
def test_large_opf(name, benchmark):
    found = benchmark.pedantic(apart.measure, ("opf", "pglib_opf_" + name))
    assert found["objective"] == pytest.approx(pglib_baseline()["pglib_opf_" + name][1], rel=1e-4)
    benchmark.extra_info.update(found, table="large_opf", row=name, column="pflow", per=1)


def test_pglib_sweep(benchmark):
    cases = benchmark.pedantic(lambda: list(pglib.sweep()))
    assert len(cases) == 198
    benchmark.extra_info.update(cases=cases, table="pglib", row="all", column="pflow", per=1)


@pytest.mark.parametrize("objective", ["losses", "voltage_deviation", "loadability"])
@pytest.mark.parametrize("start", ["flat", "power_flow"])
@pytest.mark.parametrize("variant", VARIANTS)
def test_variants(variant, start, objective, benchmark):
    options = VARIANTS[variant] | {"start": start, "published": bool(VARIANTS[variant]), "max_iterations": 100}
    results = benchmark.pedantic(lambda: [coelho(name, objective, **options) for name in FIVE])
    for name, result in zip(FIVE, results, strict=True):
        assert not result.converged or result.objective == pytest.approx(
            coelho(name, objective).objective, rel=0.02, abs=3e-3
        )
    counts = "/".join(str(result.iterations) if result.converged else "-" for result in results)
    benchmark.extra_info.update(counts=counts, table="variants", row=f"{variant} | {start}", column=objective, per=1)
