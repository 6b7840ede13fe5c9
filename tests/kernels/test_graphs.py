"""Islands, cuts and the counting sort, against SciPy's and NumPy's own."""

import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pflow.kernels import single_cuts
from pflow.kernels.graph import adjacency, search
from pflow.kernels.grouping import grouped
from pflow.kernels.islands import Connection, connect

PQ, PV, REFERENCE, ISOLATED = TYPES = 1, 2, 3, 4


def components(size, ends):
    return connected_components(coo_array((np.ones(len(ends)), ends.T), shape=(size, size)), directed=False)[1]


def test_islands_and_their_references():
    for rng in map(np.random.default_rng, range(200)):
        size = rng.integers(1, 30)
        ends, gen_bus, given = rng.integers(0, size, (size, 2)), rng.integers(0, size, 8), rng.choice(TYPES, size)
        closed, (started, is_source) = rng.random(size) < 0.9, rng.random((2, 8)) < 0.7
        island, reference = np.empty((2, size), np.int64)
        found = Connection(closed.copy(), started.copy(), given.copy(), island, *np.zeros((2, size), bool), reference)
        count = connect(ends, gen_bus, is_source, TYPES, found)

        present = given != ISOLATED
        assert (found.in_service == closed & present[ends].all(axis=1)).all()
        part = components(size, ends[found.in_service])
        parts = list(dict.fromkeys(part[present]))
        assert island.tolist() == [parts.index(own) if own in parts else -1 for own in part]
        fed = gen_bus[started & is_source & present[gen_bus]]
        chosen = [min(fed[part[fed] == own], key=lambda i: (-given[i], i), default=-1) for own in parts]
        assert reference[:count].tolist() == chosen
        assert (found.energised == np.isin(part, part[fed])).all()
        assert (found.running == started & found.energised[gen_bus]).all()
        for i, kind in enumerate(found.bus_type):
            own = given[i] if i in fed else min(given[i], PV)
            assert kind == (PQ if i not in gen_bus[found.running] else REFERENCE if i in chosen else own)


def test_a_branch_cuts_off_all_but_the_largest_part_with_a_unit():
    for rng in map(np.random.default_rng, range(100)):
        size = rng.integers(2, 20)
        ends, buses, values = rng.integers(0, size, (size, 2)), rng.integers(0, 3, size), rng.normal(0, 100, size)
        forest, units = search(adjacency(size, ends), np.arange(1)), rng.integers(0, 2, size)
        units[[rng.choice(np.flatnonzero(forest.tree == tree)) for tree in range(forest.tree.max() + 1)]] += 1
        start, cut = single_cuts.find(forest, buses, units, size, np.append(0, np.arange(size + 1)), np.arange(size))
        sums = single_cuts.sum_over(start, cut, values[forest.order])
        assert start[1] == sums[0] == 0  # the first outage opens nothing
        for k in range(size):
            part = components(size, np.delete(ends, k, axis=0))
            sides = [np.flatnonzero(part == own) for own in set(part[ends[k]])]
            sides.sort(key=lambda side: (units[side].any(), buses[side].sum(), -forest.rank[side].min()))
            expected = sides[0].tolist() if len(sides) == 2 else []
            assert sorted(i for a, b in cut[start[k + 1] : start[k + 2]] for i in forest.order[a:b]) == expected
            assert sums[k + 1] == pytest.approx(values[expected].sum(), abs=1e-11)


def test_the_counting_sort_is_stable_and_refuses_a_stray_key():
    key = np.random.default_rng(0).integers(0, 40, 100)
    order, start = grouped(key, 50)
    assert (order == np.argsort(key, kind="stable")).all()
    assert (start == np.searchsorted(key[order], np.arange(51))).all()
    for stray in (-1, 50):
        with pytest.raises(ValueError, match="outside its 50 groups"):
            grouped(np.append(key, stray), 50)
