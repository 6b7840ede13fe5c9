"""Scenarios beside lightsim2grid's chord sweep; double outages; a week of outages; and what Dask costs."""

import time

import numpy as np
import pytest
from distributed import Client

import pflow
from bench import apart
from bench.headlines import PEGASE, SCENARIOS, following, patterns
from bench.lightsim import Peer
from bench.tables import ms, ratio
from pflow.runs.cluster import local_cluster
from tests import twin
from tests.screening import slow
from tests.support import case

HOURS, YEAR, MACHINES = 4, 8760, 100


@pytest.mark.parametrize("name", PEGASE)
def test_batch(name, in_turns):
    net = case(name)
    given, base = patterns(net), twin.power_flow(net)[0]
    sides = {
        "lightsim2grid": Peer(net, "chord").sweep(given, base),
        "pflow": lambda: pflow.ScenarioBatch(net, threads=1).solve(**given),
    }
    found = in_turns("batch", name, sides, 20_000 // len(net.bus), SCENARIOS)
    lowest = found["pflow"].scenario.vm_min_pu
    np.testing.assert_allclose(abs(found["lightsim2grid"]).min(axis=1), lowest, atol=1e-6)
    for k in range(0, SCENARIOS, 50):
        bus = net.bus.replace(load_p_mw=given["load_p_mw"][k], load_q_mvar=given["load_q_mvar"][k])
        point = slow.solved(net.replace(bus=bus, gen=net.gen.replace(p_mw=given["gen_p_mw"][k])), base)
        assert lowest[k] == pytest.approx(abs(point.v).min(), abs=1e-6)


def test_year(in_turns):
    """lightsim2grid's time series gets the first week, in which each hour starts from the one before."""
    net, hours = case("case2869pegase"), np.arange(YEAR)[:, None]
    phase = np.random.default_rng(0).uniform(-0.5, 0.5, len(net.bus))  # each bus peaks at its own time of day
    factor = 0.82 + 0.06 * np.cos(2 * np.pi * hours / YEAR) + 0.1 * np.sin(2 * np.pi * hours / 24 + phase)
    given, base = following(net, factor), twin.power_flow(net)[0]
    week = {name: values[:168] for name, values in given.items()}
    sides = {way: Peer(net, way).sweep(week, base, in_series=True) for way in ("chord", "newton")}
    sides["pflow"] = lambda: pflow.ScenarioBatch(net, threads=1).solve(**given).scenario.vm_min_pu
    found = in_turns("year", net.name, sides, 2, len)
    assert np.isfinite(found["pflow"]).all()
    for way in ("chord", "newton"):
        np.testing.assert_allclose(abs(found[way]).min(axis=1), found["pflow"][:168], atol=1e-6)


def table_year(rows):
    yield "Grid", "lightsim2grid", "pflow", "Ratio", "pflow's whole year, s"
    for name, cell in rows.items():
        peer, ours = min(cell["chord"], cell["newton"], key=lambda side: side["seconds"]), cell["pflow"]
        yield name, ms(peer), ms(ours), f"**{ratio(peer, ours)}**", f"{YEAR * ours['seconds']:.2f}"


def table_batch(rows):
    yield "Grid", "lightsim2grid", "pflow", "Ratio"
    for name, cell in rows.items():
        yield name, ms(cell["lightsim2grid"]), ms(cell["pflow"]), f"**{ratio(cell['lightsim2grid'], cell['pflow'])}**"


@pytest.mark.parametrize("side", ["single", "pairs"])
@pytest.mark.parametrize("name", PEGASE)
def test_pairs(name, side, timed):
    net = case(name)
    chosen = np.random.default_rng(0).choice(len(net.branch), 100, replace=False) + 1
    options, count = ({"outages": chosen, "pairs": True}, 4950) if side == "pairs" else ({}, len(net.branch))
    table = timed(
        "pairs",
        name,
        side,
        lambda: pflow.ContingencyScreen(net, threads=1, **options).solve(),
        count,
        1 if len(net.bus) > 5000 else 5,
    ).outage
    base = twin.power_flow(net)[0]
    for k in range(0, count, count // 4):
        outage = pflow.Outage(branches=[int(word) for word in table.name[k].split() if word.isdigit()])
        slow.assert_row(table, k, slow.solved(slow.edited(net, outage, net.gen.p_mw).net, base))


def table_pairs(rows):
    yield "Grid", "A double outage, ms", "As a multiple of a single outage"
    for name, cell in rows.items():
        yield name, ms(cell["pairs"]), f"**{ratio(cell['pairs'], cell['single'])}**"


@pytest.mark.parametrize("study", ["tenth", "week"])
def test_week(study, benchmark):
    found = benchmark.pedantic(apart.measure, (study, "case1354pegase", 2, 3))
    assert found["unsolved"] < 0.01 * found["outages"]
    benchmark.extra_info.update(found, table="week", row=str(found["hours"]), column="pflow", per=1)


def table_week(rows):
    yield "Hours", "Outages solved", "Unsolved", "Seconds", "Peak memory, MB"
    for hours, cells in rows.items():
        cell = cells["pflow"]
        solved = f"{cell['outages'] - cell['unsolved']:,}"
        yield hours, solved, cell["unsolved"], f"{cell['seconds']:.2f}", f"{cell['peak_mb']:.0f}"


@pytest.mark.parametrize("side", ["threads", "dask"])
@pytest.mark.parametrize("study", ["one screen", "four hours"])
def test_dask(study, side, timed, benchmark):
    net, chunks, hours = case("case9241pegase"), [], {"load_factor": np.linspace(0.85, 1, HOURS), "follow_load": True}

    def solve(**where):
        chunks.clear()
        started = time.process_time()
        if study == "one screen":
            result = pflow.ContingencyScreen(net, **where).solve(lambda *_: chunks.append(1))
        else:
            result = pflow.ScenarioScreen(net, **where).solve(**hours, progress=lambda *_: chunks.append(1))
        benchmark.extra_info.update(chunks=len(chunks), own_seconds=time.process_time() - started)
        return result.outage.vm_min_pu

    if side == "threads":
        assert np.isfinite(timed("dask", study, side, lambda: solve(threads=2), rounds=2)).mean() > 0.99
        return
    expected = solve(threads=2)
    with local_cluster(2) as cluster, Client(cluster) as client:
        np.testing.assert_array_equal(timed("dask", study, side, lambda: solve(client=client), rounds=2), expected)


def table_dask(rows):
    yield "Study", "Two workers", "Beyond two threads", "Chunks", "CPU of client and scheduler, s"
    for name, cell in rows.items():
        threads, dask = cell["threads"]["seconds"], cell["dask"]
        overhead = f"{100 * (dask['seconds'] / threads - 1):.0f} %"
        yield name, f"{dask['seconds']:.1f} s", overhead, dask["chunks"], f"{dask['own_seconds']:.1f}"
    screen, hours = rows["one screen"]["dask"], rows["four hours"]
    spread = YEAR / HOURS * hours["dask"]["seconds"]
    central = YEAR * screen["own_seconds"] / screen["chunks"]
    estimate = f"*{max(spread / MACHINES, central) / 60:.0f} min on {MACHINES} machines*"
    yield "*A year: an estimate*", estimate, "", f"*{YEAR:,}*", f"*{central:.0f}*"
