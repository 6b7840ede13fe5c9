"""Starting voltages. In every one, buses that hold their voltage are at its set point and references at their angle."""

from contextlib import suppress

import numpy as np

from ..model.case import Case
from ..model.linear import SingularMatrixError
from ..network.tables import PQ
from ..table import Complexes, Floats
from .dc import DcModel, dc_injection, tree_angles

_SMALL_SHIFT = np.deg2rad(10)


def from_polar(case: Case, vm: Floats | float, va: Floats) -> Complexes:
    """A start from magnitudes and angles. A magnitude that is not above 0 counts as 1."""
    vm = np.where(case.bus_type != PQ, case.grid.vm_set, np.where(np.greater(vm, 0), vm, 1.0))
    va = va.copy()
    va[case.references] = case.angle[case.references]
    v = np.empty(len(va), np.complex128)
    v.real, v.imag = vm * np.cos(va), vm * np.sin(va)
    return v


def flat_angles(case: Case) -> Floats:
    """Each island at the angle of its reference."""
    angle = np.zeros(case.grid.topology.islands)
    angle[case.grid.island[case.references]] = case.angle[case.references]
    return angle[case.grid.island]


def flat(case: Case) -> Complexes:
    """PQ buses at 1 pu, and flat angles."""
    if "flat" not in case.cache:
        grid, references = case.grid, case.references
        at_references, turn = np.exp(1j * case.angle[references]), np.ones(grid.topology.islands, np.complex128)
        turn[grid.island[references]] = at_references
        turn = turn[grid.island]
        turn[references] = at_references
        case.cache["flat"] = turn * np.where(case.bus_type != PQ, grid.vm_set, 1.0)
    return case.cache["flat"]


def stored(case: Case) -> Complexes:
    """The voltages that the network holds."""
    bus, rows = case.grid.net.bus, case.grid.bus_row
    return from_polar(case, bus.vm_pu[rows], bus.va_deg[rows] * (np.pi / 180))


def dc(case: Case) -> Complexes:
    """PQ buses at 1 pu, and the angles of the DC power flow."""
    return _with_dc_angles(case, dc_injection(case))


def unloaded(case: Case) -> Complexes:
    """The flat start, with the angles that the phase shifts alone would cause."""
    if "unloaded" not in case.cache:
        shifted = np.abs(case.grid.shift).max(initial=0) > _SMALL_SHIFT
        case.cache["unloaded"] = _with_dc_angles(case, np.zeros(case.grid.size)) if shifted else flat(case)
    return case.cache["unloaded"]


def _with_dc_angles(case: Case, injection: Floats) -> Complexes:
    with suppress(SingularMatrixError):  # reactances that cancel exactly
        return from_polar(case, 1.0, DcModel.of(case).solve(injection)[0])
    return from_polar(case, 1.0, tree_angles(case, case.grid.shift))
