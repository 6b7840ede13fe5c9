"""A price or a cap on moving the controls."""

import itertools
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import pflow
from pflow.studies.planning import joint
from tests.studies.planning.plain import (
    OUTAGES,
    applied,
    example,
    example_network,
    plan,
    screened,
    state,
    worst_breach,
)
from tests.support import assert_same_table

FACTORS = (1.0, 1.1, 1.2, 1.28, 1.2)


def settings(result):
    return result.schedule.setting.reshape(len(result.interval), -1)


def travel(result):
    return np.abs(np.diff(settings(result), axis=0)).sum(axis=0)


def feeder():
    """A load behind a lossy line, with a shunt that is the only control. Its best value follows the load."""
    return pflow.Network(
        bus=pflow.Buses(
            id=[1, 2], type=[3, 1], load_p_mw=[0, 50], load_q_mvar=[0, 30], vm_min_pu=[1, 0.5], vm_max_pu=[1, 1.5]
        ),
        gen=pflow.Generators(bus=1),
        branch=pflow.Branches(from_bus=1, to_bus=2, r_pu=0.1, x_pu=0.1),
        switched_shunt=pflow.SwitchedShunts(bus=2, b_min_mvar=0, b_max_mvar=80),
    )


LOADS = (0.4, 1.2, 0.7, 1.5)
DAY = {"load_factor": [*LOADS, 1.5], "outages": [], "shunt_control": True}


@cache
def loss(factor, mvar):
    return state(feeder().scaled(factor).with_bus(2, shunt_b_mvar=mvar))[3]


def losses(mvar):
    return sum(loss(f, b) for f, b in zip(LOADS, mvar, strict=True))


@pytest.mark.parametrize(("price", "cap"), [(0.01, np.inf), (0.03, np.inf), (0, 25), (0, 0), (0.005, 40)])
def test_the_optimum_is_that_of_scipy_on_the_twin(price, cap):
    result = plan(feeder(), move_price={"shunt": price}, max_travel={"shunt": cap}, **DAY)
    rows = [{"type": "ineq", "fun": lambda x, sign=sign: x[4:] + sign * np.diff(x[:4])} for sign in (1, -1)]
    rows.append({"type": "ineq", "fun": lambda x: min(cap, 1e3) - x[4:].sum()})
    found = minimize(
        lambda x: losses(x[:4]) + price * x[4:].sum(),
        [30] * 4 + [0] * 3,
        constraints=rows,
        options={"ftol": 1e-12, "eps": 1e-4},
    )
    assert result.secure and result.interval.loss_mw.sum() + price * travel(result)[1] == pytest.approx(
        found.fun, abs=1e-5
    )
    assert_allclose(settings(result)[:, 1], found.x[:4], atol=0.05)
    assert result.interval.loss_mw.sum() == pytest.approx(losses(settings(result)[:, 1]), abs=1e-6)
    assert_allclose(result.interval.independent_loss_mw, plan(feeder(), **DAY).interval.loss_mw)
    assert result.move.within_cap.all() and result.move.travel[1] == pytest.approx(travel(result)[1])


@pytest.mark.parametrize("cap", [0, 10, 25, 40])
def test_steps_keep_the_cap_and_are_near_the_best(cap):
    result = plan(feeder(), max_travel={"shunt": cap}, discrete=True, shunt_step_mvar=10, **DAY)
    mvar, steps = settings(result)[:, 1], np.arange(0, 61, 10)
    each = [[loss(f, b) for b in steps] for f in LOADS]
    best = min(
        np.choose(own, np.transpose(each)).sum()
        for own in itertools.product(range(len(steps)), repeat=4)
        if 10 * np.abs(np.diff(own)).sum() <= cap
    )
    assert np.isin(mvar.round(9), steps).all() and np.abs(np.diff(mvar)).sum() <= cap + 1e-9
    assert result.interval.continuous_loss_mw.sum() - 1e-6 <= best <= result.interval.loss_mw.sum() + 1e-6 < 1.02 * best


def test_a_higher_price_never_buys_more_travel_and_every_interval_stays_secure():
    results = [example(load_factor=FACTORS, move_price=price) for price in (None, 0.5, 5, 50)]
    per_unit = np.append(np.ones(8), 0.01)
    assert (np.diff([travel(result) @ per_unit for result in results]) < 0).all()
    assert (np.diff([result.interval.loss_mw.sum() for result in results]) > 0).all()
    for k, ends in enumerate(itertools.pairwise(FACTORS), 1):
        assert worst_breach(applied(example_network(), results[-1], k), OUTAGES, ends, 1.05 * max(ends)) < 1e-6


def beordo(**options):
    return pflow.ReactivePlanning.from_file("beordo14", **{"load_factor": FACTORS} | options).solve()


def test_one_control_overrides_its_kind():
    result = beordo(max_travel={"tap:9": np.inf, "tap": 0, "shunt": 1})
    assert_allclose(result.move.max_travel[5:], [0, np.nan, 0, 1])
    assert result.move.moves[[5, 7]].tolist() == [0, 0] and result.move.moves[6] > 0 and travel(result)[8] < 1 + 1e-6


def test_a_cap_that_security_rules_out_is_exceeded_and_said_to_be():
    result = beordo(load_factor=(1, 1.1, 1.2, 1.28, 1.35, 1.39), max_travel=0)
    assert result.secure and result.check.passed.all() and not result.move.within_cap.all()
    assert_allclose(result.move.within_cap, travel(result) < 1e-5)
    assert [note.code for note in result.notes] == ["cap_exceeded"]
    assert travel(result).max() < 0.2 * travel(beordo(load_factor=(1, 1.1, 1.2, 1.28, 1.35, 1.39))).max()


def test_moves_skip_an_interval_without_a_setting():
    result = beordo(load_factor=(1, 1.1, 1.5, 1.2, 1.25), max_travel={"tap": 0}, largest_load=False)
    assert result.interval.secure.tolist() == [True, False, False, True]
    assert_allclose(settings(result)[0, 5:8], settings(result)[3, 5:8], atol=1e-6)
    assert set(result.bus.interval) == {1, 4}


@pytest.mark.parametrize("dives", [True, False])
def test_a_day_on_steps_is_secure_and_calmer(dives, monkeypatch):
    monkeypatch.setattr(joint, "_MOST_TRIALS", 20 if dives else 0)
    result, free = beordo(discrete=True, move_price={"tap": 5}), beordo(discrete=True)
    positions = np.column_stack([(settings(result)[:, 5:8] - 0.9) / 0.01, settings(result)[:, 8] / 5])
    assert_allclose(positions, positions.round(), atol=1e-9)
    assert result.secure and result.check.passed.all() and not result.notes
    assert travel(result)[5:8].sum() < 0.7 * travel(free)[5:8].sum()


def test_a_day_that_does_not_converge_keeps_each_intervals_own_plan(monkeypatch):
    solve = joint.optimise
    monkeypatch.setattr(joint, "optimise", lambda *given, **more: solve(*given, **more)._replace(status="stalled"))
    result = beordo(move_price=5)
    assert result.secure and [note.code for note in result.notes] == ["moves_ignored"]
    assert_allclose(settings(result), settings(beordo()))


def test_threads_change_nothing():
    calls, study = [], pflow.ReactivePlanning.from_file("beordo14", load_factor=FACTORS, move_price=5, threads=3)
    result = study.solve(lambda *done: calls.append(done))
    for name in ("interval", "schedule", "move", "bus"):
        assert_same_table(getattr(result, name), getattr(example(load_factor=FACTORS, move_price=5), name))
    assert calls == [(done, 5) for done in range(1, 6)]


def test_the_day_of_case39_passes_an_independent_screen():
    result = pflow.ReactivePlanning.from_file("case39_day").solve()
    assert result.secure and len(result.check) == 12 * 30
    assert [screened(result, interval) for interval in range(1, 13)] == [[]] * 12
    extra = (result.interval.loss_mw - result.interval.independent_loss_mw).sum()
    assert 0 < extra < 0.005 * result.interval.loss_mw.sum() and result.move.largest_move.max() < 0.07
