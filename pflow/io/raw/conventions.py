"""Where PSS/E solves something other than what the records say, and other writers of RAW do not always follow it.

PSS/E's rule applies unless the stored voltages show that the file's writer had another.
"""

import numpy as np

from ...network.tables import PQ, PV
from ...notes import Note
from ...table import Bools, some, sum_by
from ..draft import Draft
from ..rereading import Reread
from . import layout, settings
from .balance import TIE_PU, imbalance
from .sections import RawFile

_BALANCED = 0.25  # a reading fits the stored state if it leaves at most this share of the other's mismatch
_SAME_MVAR, _SAME_PU, _SAME_DEG = 0.01, 2e-5, 2e-4  # a little more than the last digits that PSS/E writes


def apply_conventions(draft: Draft, file: RawFile) -> None:
    """Every bus, branch, unit and device must be there. What pflow wrote means what it says."""
    if not file.is_own:
        _tie_small_reactances(draft, file)
        _stop_units_on_load_buses(draft, file)
        _fix_units_without_range(draft)
    if "RATIO" in layout.fields("branch", file.version):
        _magnetise_old_transformers(draft)
    gen = draft.gen
    if (stray := _running_on(draft, PQ) & (gen["q_min_mvar"] != gen["q_max_mvar"])).any():
        text = (
            f"{stray.sum()} unit(s) in service on buses of type 1 inject their stored {gen['p_mw'][stray].sum():.1f} "
            f"MW, as the file's writer meant them to: buses {some(gen['bus'][stray])}"
        )
        draft.notes.append(Note("units_on_load_buses", text))


def _running_on(draft: Draft, bus_type: int) -> Bools:
    return draft.gen["in_service"] & (draft.bus["type"][draft.find(draft.gen["bus"])] == bus_type)


def _is_flat(draft: Draft) -> bool:
    """Whether the stored voltages tell nothing."""
    return bool(np.ptp(draft.bus["va_deg"]) == 0)


def _tie_small_reactances(draft: Draft, file: RawFile) -> None:
    """A line with no resistance, and a reactance of up to THRSHZ, has no impedance: its ends have one voltage."""
    stated, branch, bus = settings.number(file.settings, "THRSHZ"), draft.branch, draft.bus
    threshold, reactance = TIE_PU if np.isnan(stated) else stated, np.abs(branch["x_pu"])
    rows = np.flatnonzero((branch["r_pu"] == 0) & (reactance > 0) & (reactance <= threshold) & (branch["tap"] == 0))
    closed = rows[branch["in_service"][rows]]
    start, end = draft.find(branch["from_bus"][closed]), draft.find(branch["to_bus"][closed])
    level = np.abs(bus["vm_pu"][start] - bus["vm_pu"][end]) < _SAME_PU
    level &= np.abs(bus["va_deg"][start] - bus["va_deg"][end]) < _SAME_DEG
    # Without the threshold and without a solution, nothing says that the file is meant for PSS/E.
    if 2 * level.sum() > len(closed) and not (np.isnan(stated) and _is_flat(draft)):
        text = (
            f"{len(rows)} line(s) with no resistance and a reactance of up to {threshold:g} pu have zero impedance, "
            f"as in PSS/E: rows {some(rows + 1)}"
        )
        draft.notes.append(Reread("zero_impedance_lines", text, [draft.overwrite("branch", "x_pu", rows, 0)]))


def _magnetise_old_transformers(draft: Draft) -> None:
    """The B of an old transformer is its charging, but converters from later versions put its magnetising there."""
    branch = draft.branch
    rows = np.flatnonzero((branch["tap"] != 0) & (branch["b_pu"] != 0))
    if not len(rows) or _is_flat(draft):
        return
    group, as_charging = imbalance(draft)
    ends = np.unique(group[draft.find(np.append(branch["from_bus"][rows], branch["to_bus"][rows]))])
    charging, shunt = branch["b_pu"][rows], branch["b_from_pu"][rows]
    branch["b_pu"][rows], branch["b_from_pu"][rows] = 0, shunt + charging
    if np.abs(imbalance(draft)[1].imag[ends]).sum() < np.abs(as_charging.imag[ends]).sum() * 2 * _BALANCED:
        text = f"the B of {len(rows)} transformer(s) stands wholly at the tapped bus, as the stored voltages show"
        draft.notes.append(Note("charging_as_magnetising", text))
    else:
        branch["b_pu"][rows], branch["b_from_pu"][rows] = charging, shunt


def _stop_units_on_load_buses(draft: Draft, file: RawFile) -> None:
    """A machine on a bus of type 1 does not run, whatever its status: a negative load often stands for it."""
    gen, rows = draft.gen, np.flatnonzero(_running_on(draft, PQ))
    if not len(rows) or file.is_matpowers:
        return
    if not _is_flat(draft):
        group, lack = imbalance(draft)
        # Devices that hold a voltage have no Mvar yet, so the MW decide if there are any.
        part, column = (np.real, "p_mw") if np.abs(gen["p_mw"][rows]).sum() >= 1 else (np.imag, "q_mvar")
        groups, place = np.unique(group[draft.find(gen["bus"][rows])], return_inverse=True)
        running = part(lack[groups])
        stopped = running + sum_by(place, gen[column][rows], len(groups))
        if np.abs(running).sum() < _BALANCED * np.abs(stopped).sum():
            return
    text = (
        f"{len(rows)} unit(s) on buses of type 1 are out of service, as in PSS/E, though the file gives them "
        f"{gen['p_mw'][rows].sum():.1f} MW: buses {some(gen['bus'][rows])}"
    )
    draft.warn(Reread("units_on_load_buses_stopped", text, [draft.overwrite("gen", "in_service", rows, False)]))


def _fix_units_without_range(draft: Draft) -> None:
    """A bus of type 2 holds no voltage if all its running units have QT = QB. They supply that many Mvar."""
    gen, bus, at, size = draft.gen, draft.bus, draft.find(draft.gen["bus"]), len(draft.bus["id"])
    running = _running_on(draft, PV)
    fixed = running & (sum_by(at, running & (gen["q_max_mvar"] != gen["q_min_mvar"]), size) == 0)[at]
    excess = sum_by(at, fixed * (gen["q_mvar"] - gen["q_max_mvar"]), size)[at]
    regulates = fixed & (np.abs(excess) > _SAME_MVAR) & (np.abs(bus["vm_pu"][at] - gen["vm_set_pu"]) < _SAME_PU)
    if regulates.any() and not _is_flat(draft):  # the case was solved without limits, if its Mvar balance
        group, lack = imbalance(draft)
        fixed &= ~np.isin(at, at[regulates & (np.abs(lack.imag[group[at]]) < _BALANCED * np.abs(excess))])
    if len(rows := np.flatnonzero(fixed)):
        buses = np.unique(at[rows])
        text = f"{len(buses)} bus(es) whose units have no reactive range are PQ buses: {some(bus['id'][buses])}"
        former = (
            draft.overwrite("bus", "type", buses, PQ),
            draft.overwrite("gen", "q_mvar", rows, gen["q_max_mvar"][rows]),
        )
        draft.notes.append(Reread("fixed_mvar_units", text, former))
