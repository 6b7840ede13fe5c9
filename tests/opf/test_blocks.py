"""The assembler, on a problem with a closed form, and the stack, against the twin's power flows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pflow.interior_point import starts
from pflow.interior_point.iterate import Iterate
from pflow.interior_point.settings import SolverSettings
from pflow.interior_point.solver import solve
from pflow.model.case import Case
from pflow.model.change import Change
from pflow.opf.assembler import Assembler
from pflow.opf.blocks import Bounds, LinearRows, Polynomials, Quantities, Term
from pflow.opf.devices import MovingDevices
from pflow.opf.stack import SharedControls, Stack
from tests import twin
from tests.opf.derivatives import assert_derivatives
from tests.support import case


def solved(model, x):
    it = Iterate(model)
    starts.place(it, x, scaled=False)
    starts.clamp_slacks(it, starts.SHARE, 0.1)
    assert solve(it, SolverSettings(tol=1e-10, barrier=0.1)).status == "optimal"
    return it


def three_units():
    """Costs x², 2·x² and 4·x², and a load of 7: the optimum is (4, 2, 1), at a price of 8."""
    assembler = Assembler()
    (output,) = assembler.unknowns(Quantities.free("p", np.arange(3)))
    assembler.add(Polynomials(output, np.outer([0, 0, 1], [1, 2, 4])))
    balance = assembler.equalities(output[:1])
    assembler.add_linear(balance, output, 1.0)
    assembler.add_constant(balance, -7.0)
    return assembler, output, balance


def test_a_model_that_is_extended_stays_as_it_was():
    assembler, output, _ = three_units()
    plain = assembler.model()
    for more in (assembler, plain.extended()):
        more.bound(output[2:], 2.0, np.inf)
        more.add(
            LinearRows(
                Quantities("cut", np.ones(1, int), np.array([-np.inf]), np.zeros(1)), Term.of(0, output[:2], [1, -1])
            )
        )
        assert_allclose(solved(more.model(), np.zeros(3)).point.x, [2.5, 2.5, 2], atol=1e-7)
    it = solved(plain, np.zeros(3))
    assert_allclose([*it.point.x, *it.point.lam], [4, 2, 1, 8], atol=1e-7)
    with pytest.raises(ValueError, match="read-only"):
        plain.bounds.lower[0] = 0.0


def test_combined_equalities_keep_their_own_multipliers():
    """The one equality that is left is twice the balance, so the solver sees half its price."""
    assembler, output, balance = three_units()
    assembler.combine(assembler.equalities(output[1:2]), balance, 2.0)
    assembler.set_aside(balance)
    model = assembler.model()
    it = solved(model, np.zeros(3))
    assert_allclose([*it.point.x, *it.point.lam, *model.multipliers(it.point.lam)[balance]], [4, 2, 1, 4, 8], atol=1e-7)
    assert_derivatives(model, np.arange(3.0))


def stacked(changes, rating=None):
    """IEEE 14 under some changes, with its controls as unknowns that are fixed at their stored values."""
    intact, assembler = Case.of(case("case14")), Assembler()
    grid, devices = intact.grid, MovingDevices.of(intact, True, True)
    stored = intact.vm_set, intact.tap[devices.tap_branch], devices.stored_shunts(intact)
    controls = [assembler.unknowns(Quantities("control", np.arange(len(own)), own, own))[0] for own in stored]
    cases, none = [intact.changed(change) for change in changes], np.full((len(changes), grid.size), np.inf)
    stack = Stack(assembler, cases, SharedControls(*controls, devices), Bounds(-none, none), rating=rating)
    assembler.add(stack.branch_losses(0))
    x = np.where(assembler.bounds.lower == assembler.bounds.upper, assembler.bounds.lower, 0.0)
    x[stack.state[..., 1]] = 1.0
    return grid, stack, assembler.model(), x


def test_a_stack_holds_the_power_flow_and_the_flows_of_each_case():
    net = case("case14")
    edited = net, net.with_branch(9, in_service=False), net.with_gen(2, in_service=False)
    grid, stack, model, x = stacked(
        [Change(), Change(opened=np.array([8])), Change(stopped=np.array([1]))], np.full(20, 9.0)
    )
    it, squares = solved(model, x), []
    for state, own in zip(it.point.x[stack.state], edited, strict=True):
        m, v = twin.model(own), twin.power_flow(own)[0]
        given = v * (m.ybus @ v).conj() + m.load
        first = np.where(m.kind == 3, (given - m.injection - m.load).real, np.angle(v))
        assert_allclose(
            state, np.column_stack([first, np.where(m.kind == 1, abs(v), given.imag)])[grid.bus_row], atol=1e-8
        )
        flows = np.column_stack([v[m.f] * (m.yf @ v).conj(), v[m.t] * (m.yt @ v).conj()])
        squares.append(abs(flows[grid.branch_row[m.on[grid.branch_row]]]) ** 2)
    assert_allclose(9 * it.values.rows, np.concatenate(squares, axis=None), atol=1e-8)
    assert 100 * it.objective == pytest.approx(13.3933, abs=1e-4)  # MATPOWER's losses of IEEE 14
    assert_derivatives(model, x + np.random.default_rng(0).normal(0, 0.03, len(x)))


def test_a_dead_bus_leaves_the_rest_of_its_case_alone():
    grid, stack, model, x = stacked([Change(opened=np.array([16, 19]))])
    v = twin.power_flow(case("case14").with_branch([17, 20], in_service=False))[0][grid.bus_row]
    loads = (case("case14").bus.type[grid.bus_row] == 1) & (grid.bus_row != 13)
    assert_allclose(solved(model, x).point.x[stack.state[0, loads, 1]], abs(v[loads]), atol=1e-8)
