"""The margins that stand in for the many small breaches of a large grid."""

import numpy as np
import pytest

import pflow
from pflow.studies.filtering import ranked
from pflow.studies.secure import choice, points, rises
from tests.studies.secure.test_parts import network, prepared
from tests.studies.secure.test_secure import priced, rated, screen_of


def test_breaches_are_ranked_within_their_limit():
    order, rank = ranked(np.array([7, 2, 7, 7, 2]), np.array([0.1, 0.3, 0.5, 0.1, 0.4]))
    assert (order.tolist(), rank.tolist()) == ([4, 1, 2, 0, 3], [0, 1, 0, 1, 2])


@pytest.mark.parametrize("count", [1, 3, 20, 64])
def test_giving_up_a_margin_costs_what_its_outages_would_pay(monkeypatch, count):
    monkeypatch.setattr(rises, "_SAFETY", 1.0)
    monkeypatch.setattr(rises, "_LEAST_SAFETY", 0.0)
    system, rise = prepared(network())[0].system, np.random.default_rng(count).uniform(0, 1e-3, count + 1)
    known = rises.Rises(np.arange(count + 1), np.full(count + 1, 50), rise)
    margins = known.margins(system, choice.Pairs(np.array([0]), np.array([50]), np.zeros(1)))
    assert margins.margin == [rise[1:].max()] and margins.outage == [1 + rise[1:].argmax()]
    width, price = np.minimum(margins.width[0], 1.0), margins.price[0]
    paid = [1e6 * np.maximum(rise[1:] + excess, 0).sum() for excess in np.cumsum(width) - margins.margin]
    assert np.cumsum(width * price) == pytest.approx(paid, rel=1e-9)


def test_margins_secure_the_pairs_that_get_no_cut(monkeypatch):
    net, outages = pflow.load("case118"), [*range(10, 100, 3)]
    exact = pflow.SecureOptimalPowerFlow(net, outages=outages).solve()
    assert exact.secure and exact.outage.secure_before.sum() < 5
    monkeypatch.setattr(points, "_SMALL", 0)
    monkeypatch.setattr(points, "_MANY", 0)
    monkeypatch.setattr(choice, "_CUT_NODES", 0)
    monkeypatch.setattr(choice, "_LEAST_OUTAGES", 4)
    found = pflow.SecureOptimalPowerFlow(net, outages=outages).solve()
    assert found.secure and not len(screen_of(found, outages).violation)
    assert found.objective == pytest.approx(exact.objective, rel=1e-4)


def test_with_margins_the_penalty_is_still_that_of_the_screen(monkeypatch):
    net = rated(factor=1.1)
    exact = pflow.SecureOptimalPowerFlow(net, penalty=300.0).solve()
    monkeypatch.setattr(points, "_SMALL", 0)
    monkeypatch.setattr(points, "_MANY", 0)
    found = pflow.SecureOptimalPowerFlow(net, penalty=300.0).solve()
    assert found.penalty == pytest.approx(priced(screen_of(found, "branches"), 300.0), rel=1e-6)
    assert found.objective == pytest.approx(exact.objective, rel=1e-3)
