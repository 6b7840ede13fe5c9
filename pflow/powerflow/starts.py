"""Starting voltages. In every one, buses that hold their voltage are at its set point and references at their angle."""

from contextlib import suppress

import numpy as np

from ..network.tables import PQ
from ..table import Complexes, Floats
from .dc import DcModel, dc_injection, tree_angles
from .linear import SingularMatrixError
from .problem import Problem

_SMALL_SHIFT = np.deg2rad(10)


def from_polar(problem: Problem, vm: Floats | float, va: Floats) -> Complexes:
    """A start from magnitudes and angles. A magnitude that is not above 0 counts as 1."""
    vm = np.where(problem.bus_type != PQ, problem.grid.vm_set, np.where(np.greater(vm, 0), vm, 1.0))
    va = va.copy()
    va[problem.references] = problem.angle[problem.references]
    v = np.empty(len(va), np.complex128)
    v.real, v.imag = vm * np.cos(va), vm * np.sin(va)
    return v


def flat_angles(problem: Problem) -> Floats:
    """Each island at the angle of its reference."""
    angle = np.zeros(problem.grid.topology.islands)
    angle[problem.grid.island[problem.references]] = problem.angle[problem.references]
    return angle[problem.grid.island]


def flat(problem: Problem) -> Complexes:
    """PQ buses at 1 pu, and flat angles."""
    if "flat" not in problem.cache:
        grid, references = problem.grid, problem.references
        at_references, turn = np.exp(1j * problem.angle[references]), np.ones(grid.topology.islands, np.complex128)
        turn[grid.island[references]] = at_references
        turn = turn[grid.island]
        turn[references] = at_references
        problem.cache["flat"] = turn * np.where(problem.bus_type != PQ, grid.vm_set, 1.0)
    return problem.cache["flat"]


def stored(problem: Problem) -> Complexes:
    """The voltages that the network holds."""
    bus, rows = problem.grid.net.bus, problem.grid.bus_row
    return from_polar(problem, bus.vm_pu[rows], bus.va_deg[rows] * (np.pi / 180))


def dc(problem: Problem) -> Complexes:
    """PQ buses at 1 pu, and the angles of the DC power flow."""
    return _with_dc_angles(problem, dc_injection(problem))


def unloaded(problem: Problem) -> Complexes:
    """The flat start, with the angles that the phase shifts alone would cause."""
    if "unloaded" not in problem.cache:
        shifted = np.abs(problem.grid.shift).max(initial=0) > _SMALL_SHIFT
        problem.cache["unloaded"] = _with_dc_angles(problem, np.zeros(problem.grid.size)) if shifted else flat(problem)
    return problem.cache["unloaded"]


def _with_dc_angles(problem: Problem, injection: Floats) -> Complexes:
    with suppress(SingularMatrixError):  # reactances that cancel exactly
        return from_polar(problem, 1.0, DcModel.of(problem).solve(injection)[0])
    return from_polar(problem, 1.0, tree_angles(problem, problem.grid.shift))
