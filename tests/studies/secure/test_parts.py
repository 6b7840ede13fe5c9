"""The parts of the secure dispatch's method, against finite differences and SciPy's linear programming."""

import numba
import numpy as np
import pytest
from scipy.optimize import linprog

import pflow
from pflow.kernels.secure import cut_tables, simplex
from pflow.model.grid import topology_of
from pflow.runs.runner import Runner
from pflow.screening.choosing import outage_list
from pflow.studies.secure import choice
from pflow.studies.secure.base_case import BaseCase, Softened
from pflow.studies.secure.master import Master, Region
from pflow.studies.secure.passes import Passes
from pflow.studies.secure.responses import Question
from pflow.studies.secure.system import SecureSystem
from pflow.studies.secure.terms import Terms
from pflow.studies.secure.trust import BackOff
from tests.opf.derivatives import assert_derivatives

OUTAGES = [pflow.Outage(branches=13), pflow.Outage(gens=3), pflow.Outage(branches=[3, 20], loads=8)]


def prepared(net, **options):
    """The base case, its optimum, the passes, and the question at that optimum."""
    defaults = pflow.SecureOptimalPowerFlow.__init__.__kwdefaults__
    terms = Terms.of(defaults | options | {"net": net}, defaults)
    base = BaseCase(SecureSystem(net, outage_list(topology_of(net), OUTAGES), terms))
    optimum = base.optimise([])[0]
    dispatch = base.dispatch(optimum.x)
    question = Question(dispatch, base.system.rules, choice.floor(base, dispatch), {}, True)
    return base, optimum, Passes(base.system, Runner(1, None, None, False, False)), question


def network():
    net = pflow.load("case39").with_gen(2, p_max_mw=900)
    net = net.with_bus(4, shunt_b_mvar=60, load_current_p_mw=100, load_admittance_q_mvar=50)
    return net.replace(branch=net.branch.replace(rated_by_current=net.branch.tap == 0))


@pytest.mark.parametrize("pickup", ["governor", "slack"])
def test_a_whole_cut_has_the_exact_slope_of_its_limit(pickup):
    net = network()
    base, _, passes, question = prepared(net, pickup=pickup, current_ratings=True)
    system, at = base.system, question.dispatch
    excess = passes.responses.solve(passes.responses.kept(np.arange(3), {}), at, system.rules)[0]
    outage, limit = np.nonzero(np.isfinite(excess))
    how = choice.shortening(base, 1, 1e-12, base.hard().nodes)._replace(least=0.0)
    found = passes.linearise(outage, limit, np.zeros(len(limit)), question, how).found
    solved = pflow.OptimalPowerFlow(net, current_ratings=True).solve().network
    push = np.random.default_rng(0).normal(size=(2, len(net.gen)))

    def after(step):
        """The features and the excesses at a neighbouring power flow."""
        gen = solved.gen.replace(
            p_mw=solved.gen.p_mw + 10 * step * push[0], vm_set_pu=solved.gen.vm_set_pu + step * push[1] / 100
        )
        flow = pflow.PowerFlow(solved.replace(gen=gen), tol=1e-12).solve()
        v = (flow.bus.vm_pu * np.exp(1j * np.deg2rad(flow.bus.va_deg)))[system.grid.bus_row]
        moved = at._replace(v=v, p=flow.gen.p_mw / 100, q=flow.gen.q_mvar / 100)
        features = np.concatenate([base.flows(moved)[:, 0].ravel(), np.abs(v), moved.p, moved.q])
        return features, passes.responses.solve(passes.responses.kept(np.arange(3), {}), moved, system.rules)[0]

    # A unit that stands on a limit of its output is on a corner. Those stay where they are.
    push[0, (solved.gen.p_mw > net.gen.p_max_mw - 0.01) | (solved.gen.p_mw < net.gen.p_min_mw + 0.01)] = 0.0
    push[0] -= (push[0] != 0) * push[0].sum() / np.count_nonzero(push[0])
    (ahead, up), (behind, down) = after(1e-4), after(-1e-4)
    assert found.feature.max() < how.first[cut_tables.OF_SHUNT]
    slopes = np.bincount(np.arange(len(limit)).repeat(found.length), found.slope * (ahead - behind)[found.feature])
    assert slopes / 2e-4 == pytest.approx((up[outage, limit] - down[outage, limit]) / 2e-4, abs=2e-4)


def test_a_master_problem_with_every_kind_of_part_has_the_right_derivatives():
    base, optimum, passes, question = prepared(network(), rules="go")
    found = passes.solve(np.arange(3), question)
    question = question._replace(memory=found.memory)
    pairs = choice.chosen(base.system, found.limits, choice.Pairs.none())
    soft = Softened(np.arange(46) % 5 == 0, np.arange(39) % 7 == 0)
    rows = passes.linearise(*pairs[:2], np.ones(len(pairs.limit)), question, choice.shortening(base, 1, 1, soft.nodes))
    whole = [passes.responses.solved(k, question.dispatch, found.memory) for k in (1, 2)]
    region = Region(base.model.bounds, 1.0, soft, BackOff(base.system.plant.first[-1]))
    master = Master(base, optimum, region, rows, whole)
    assert len(rows.limit) and len(master.model.items("soft_flow"))
    assert_derivatives(master.model, master.x, by_objective=1e-6)


@numba.njit
def solved(program, rows, columns):
    return simplex.solve(program, rows, columns)


@pytest.mark.parametrize("seed", range(8))
def test_the_simplex_method_finds_the_optimum(seed):
    rng, rows, columns = np.random.default_rng(seed), 1 + seed, 40
    a, h = np.hstack([-np.eye(rows), rng.normal(size=(rows, columns - rows))]), 3 * rng.normal(size=rows)
    edge, slope = np.sort(rng.normal(size=(columns, 4)) / 3, axis=1), np.sort(rng.normal(size=(columns, 3)), axis=1)
    edge[:rows], slope[:rows] = [-1e4, 0, 1, 1e4], [0, 0.5, 5]
    whole, real = np.zeros((3, columns), np.int64), np.zeros((4, columns))
    program = simplex.Program(
        *(a, h.copy(), edge, slope, np.full(columns, 3), real[0], np.zeros(rows), whole[0], np.zeros(columns, bool)),
        *(whole[1], np.zeros((rows, rows)), np.zeros(rows), real[1], real[2], whole[2], real[3]),
    )
    assert solved(program, rows, columns)
    widths = np.diff(edge)
    bounds = [(0, width) for width in widths.ravel()]
    best = linprog(slope.ravel(), A_eq=a.repeat(3, axis=1), b_eq=-h - a @ edge[:, 0], bounds=bounds)
    assert h + a @ program.x == pytest.approx(0, abs=1e-9)
    assert (slope * np.clip(program.x[:, None] - edge[:, :3], 0, widths)).sum() == pytest.approx(best.fun, abs=1e-7)
    assert program.multiplier == pytest.approx(-best.eqlin.marginals, abs=1e-7)
