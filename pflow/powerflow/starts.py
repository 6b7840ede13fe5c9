"""Starting voltages. In every one, buses that hold their voltage are at its set point and references at their angle."""

import cmath
from contextlib import suppress

import numpy as np

from .. import options
from ..errors import InputError
from ..kernels.decoupled import place_matrices
from ..kernels.equations import System
from ..kernels.starts import start_from_polar
from ..model import limit_states
from ..model.case import Case, per_case
from ..model.controls.choice import ControlOptions
from ..model.linear import SingularMatrixError
from ..model.state import State
from ..network.tables import PQ
from ..network.validation import find_buses
from ..network.zero_impedance import complex_ratio
from ..notes import Note
from ..table import Complexes, Floats, Ints, sum_by
from .dc import dc_injection, dc_model, laplacian, tree_angles
from .result import PowerFlowResult

_SMALL_SHIFT = np.deg2rad(10)
ABSURD_MVA = 5_000.0


def from_polar(case: Case, vm: Floats | float, va: Floats) -> Complexes:
    """A start from magnitudes and angles. A magnitude that is not above 0 counts as 1."""
    polar, v = np.empty((2, len(va))), np.empty(len(va), np.complex128)
    polar[0], polar[1] = vm, va
    polar[1, case.references] = case.angle[case.references]
    start_from_polar(polar, case.bus_type != PQ, case.vm_set, v)
    return v


def flat_angles(case: Case) -> Floats:
    """Each island at the angle of its reference."""
    angle = np.zeros(case.islands)
    angle[case.island[case.references]] = case.angle[case.references]
    return angle[case.island]


@per_case
def flat(case: Case) -> Complexes:
    """PQ buses at 1 pu, and flat angles."""
    references = case.references
    if case.islands == len(references) == 1:
        return cmath.exp(1j * case.angle[references[0]]) * np.where(case.bus_type != PQ, case.vm_set, 1.0)
    return from_polar(case, 1.0, flat_angles(case))


def stored(case: Case) -> Complexes:
    """The voltages that the network holds."""
    bus, rows = case.grid.net.bus, case.grid.bus_row
    return from_polar(case, bus.vm_pu[rows], bus.va_deg[rows] * (np.pi / 180))


def dc(case: Case) -> Complexes:
    """PQ buses at 1 pu, and the angles of the DC power flow."""
    return _with_dc_angles(case, dc_injection(case))


@per_case
def unloaded(case: Case) -> Complexes:
    """The flat start, with the angles that the phase shifts alone would cause."""
    shifted = np.count_nonzero(np.abs(case.shift) > _SMALL_SHIFT)
    return _with_dc_angles(case, np.zeros(case.grid.size)) if shifted else flat(case)


_NAMED = {"case": stored, "flat": flat, "dc": dc}


def named(case: Case, name: str, see_flat: bool) -> State:
    """The start that a user names. With `see_flat`, stored voltages that are flat are called so, and treated so."""
    v = _NAMED[options.choice("start", name, _NAMED)](case)
    is_flat = see_flat and name == "case" and not np.count_nonzero(np.abs((v - flat(case)).view(np.float64)) >= 1e-14)
    return State(v, origin="flat" if is_flat else name)


def from_result(case: Case, result: PowerFlowResult) -> State:
    """The voltages and limit states of an earlier result, for the buses that it has."""
    grid = case.grid
    rows = find_buses(result.bus.id, grid.net.bus.id[grid.bus_row])
    known = (rows >= 0) & np.isfinite(result.bus.vm_pu[rows])
    if not known.any():
        raise InputError("the result given as start has no voltage for any energised bus of this network")
    va = np.where(known, np.deg2rad(result.bus.va_deg[rows]), flat_angles(case))
    vm, by_bus = np.where(known, result.bus.vm_pu[rows], 1.0), known * limit_states.parsed(result.bus.state[rows])
    v = from_polar(case, vm, va)
    limited = case.limits.bus[by_bus[case.limits.bus] != 0]
    v[limited] *= vm[limited] / np.abs(v[limited])
    return State.of(v, by_bus, "result")


def fitted(case: Case, state: State) -> State:
    """The state of another case on the same grid, with every bus that holds its voltage here at its set point."""
    holds = case.bus_type != PQ
    holds[case.limits.bus[state.limit_states_at(case.limits.bus) != 0]] = False
    buses, v = holds.nonzero()[0], state.v.copy()
    v[buses] *= case.vm_set[buses] / np.abs(v[buses])
    references = case.references
    off = np.exp(1j * case.angle[references]) * np.abs(v[references]) / v[references]
    if np.abs(off - 1).max() > 1e-12:  # each island turns with its reference
        turn = np.ones(case.islands, np.complex128)
        turn[case.island[references]] = off
        turn = turn[case.island]
        turn[references] = off
        v *= turn
    return state._replace(v=v, settings=None)


def settings_left_behind(case: Case, result: PowerFlowResult, controls: ControlOptions) -> list[str]:
    """A note if a start was solved with taps or shifts that this case neither has nor will find for itself."""
    table, branch, count = result.regulator, case.grid.net.branch, 0
    for kind, stored_setting, moves in (
        ("tap_changer", branch.tap + (branch.tap == 0), controls.moves("tap_changer")),
        ("phase_shifter", branch.shift_deg, controls.moves("phase_shifter")),
    ):
        if len(table) and not moves:
            rows = (table.kind == kind) & (table.element <= len(branch))
            count += int(np.sum(np.abs(table.setting[rows] - stored_setting[table.element[rows] - 1]) > 1e-9))
    text = f"the start has {count} other tap(s) or shift(s), which are not taken over: study its `network` to keep them"
    return [Note("start_settings", text)] if count else []


def relaxed(case: Case, v: Complexes, free: Floats | None = None) -> Complexes:
    """Voltages without the absurd flows that these drive through stiff branches; the same array if there are none.

    Such flows come from ratios and shifts that the voltages do not fit. The change is a least-squares fit of ln V,
    weighted by the admittances, that takes the drop off those branches and leaves all others theirs.
    """
    (start, end), weight = case.grid.ends.T, np.abs(case.grid.series) * case.closed
    absurd = ABSURD_MVA / case.grid.net.base_mva
    stiff = np.flatnonzero(weight > absurd)
    ratio = complex_ratio(case.tap[stiff], case.shift[stiff])
    drop = np.log(v[start[stiff]] / (ratio * v[end[stiff]]))
    flow = np.where(weight[stiff] * np.abs(drop) > absurd, weight[stiff] * drop, 0.0)
    return _fit(case, case.free if free is None else free, v, stiff, flow) if flow.any() else v


@np.errstate(all="ignore")  # the voltages may be those of an attempt that blew up
def dragged(case: Case, free: Floats, before: Complexes, v: Complexes) -> Complexes:
    """Voltages in which the neighbours follow the buses that have jumped since `before`, by the same fit."""
    (start, end), jump = case.grid.ends.T, np.log(np.abs(v / before))
    branches = np.flatnonzero(case.closed & (jump[start] != jump[end]))
    flow = np.abs(case.grid.series[branches]) * (jump[start[branches]] - jump[end[branches]])
    return _fit(case, free, v, branches, flow + 0j) if len(branches) else v


def _fit(case: Case, free: Floats, v: Complexes, branches: Ints, flow: Complexes) -> Complexes:
    """Move the free angles and magnitudes so as to undo some flows, each a branch's weight times its drop of ln V."""
    (start, end), right = case.grid.ends[branches].T, np.zeros((len(v), 2))
    for column, part in enumerate((flow.imag, flow.real)):
        right[:, column] = sum_by(end, part, len(v)) - sum_by(start, part, len(v))
    matrix, factor = laplacian(case, np.abs(case.grid.series)), case.grid.workspace.factor
    system = System(case.ybus, case.injection, case.vm_set, free)
    factor.factorise(lambda blocks: place_matrices(system, matrix, matrix, blocks))
    angle, log_vm = factor.solve(right * free).T
    return v * np.exp(log_vm + 1j * angle)


def _with_dc_angles(case: Case, injection: Floats) -> Complexes:
    with suppress(SingularMatrixError):  # reactances that cancel exactly
        return from_polar(case, 1.0, dc_model(case).solve(injection)[0])
    return from_polar(case, 1.0, tree_angles(case, case.shift))
