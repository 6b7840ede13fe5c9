"""A RAW file does not store the Mvar of a device that holds a voltage. If its voltages are a solution, they tell it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...network.tables import ISOLATED
from ...network.totals import ITEM_COLUMNS
from ...notes import Note
from ...table import Complexes, Ints, sum_by
from ..draft import Draft

TYPICAL_Q = 0.5  # Mvar a MW, of a converter or a motor about which nothing better is known
TIE_PU = 1e-4  # PSS/E gives both ends of a smaller impedance one voltage
_SOLVED = 0.01  # the most that stored voltages may leave unbalanced, as a share of the generation
_DEVICES = "converter(s), STATCOM(s) or motor(s)"


class Estimate(NamedTuple):
    """Rows of a table of items, which may supply from `low` to `high` more P + jQ than they do now."""

    table: str
    rows: Ints
    low: NDArray[np.complexfloating]
    high: NDArray[np.complexfloating]


def settle(draft: Draft, estimates: list[Estimate]) -> None:
    """Correct the estimates, in order, by what their buses lack at the stored voltages."""
    buses = [draft.find(draft.table(table)["bus"][rows]) for table, rows, _, _ in estimates]
    if not (count := sum(map(len, buses))):
        return
    group, missing = imbalance(draft)
    elsewhere = np.abs(np.delete(missing.real, group[np.concatenate(buses)])).sum()
    if not elsewhere < _SOLVED * np.abs(draft.gen["p_mw"][draft.gen["in_service"]]).sum():
        text = (
            f"the file stores no Mvar for {count} {_DEVICES}, and its voltages are not a solution: those "
            "that hold a voltage supply none, and the others draw an estimate"
        )
        draft.warn(Note("device_mvar_estimated", text))
        return
    for (table, rows, low, high), at in zip(estimates, buses, strict=True):
        for k, (row, bus) in enumerate(zip(rows, at, strict=True)):
            lack = missing[group[bus]]
            p, q = np.clip(lack.real, low[k].real, high[k].real), np.clip(lack.imag, low[k].imag, high[k].imag)
            missing[group[bus]] -= p + 1j * q
            for total, own in ITEM_COLUMNS[table].items():
                change = {"p_mw": p, "q_mvar": q}.get(own, 0.0) * (-1 if table == "load" else 1)
                draft.bus[total][bus] += change
                draft.table(table)[own][row] += change
    text = f"the file stores no Mvar for {count} {_DEVICES}, so they were found from its solved voltages"
    draft.notes.append(Note("device_mvar_balanced", text))


def imbalance(draft: Draft) -> tuple[Ints, Complexes]:
    """Each bus's group of tied buses, and the MVA that each group lacks at the stored voltages."""
    from scipy.sparse import coo_array, csgraph

    bus, branch, gen, size = draft.bus, draft.branch, draft.gen, len(draft.bus["id"])
    vm, live = bus["vm_pu"], bus["type"] != ISOLATED
    v, lack = stored_voltages(draft), np.zeros(size, dtype=complex)
    for part, weight in (("load", 1), ("load_current", vm), ("load_admittance", vm**2), ("fixed", -1)):
        lack += weight * (bus[f"{part}_p_mw"] + 1j * bus[f"{part}_q_mvar"])
    lack += vm**2 * (bus["shunt_g_mw"] - 1j * bus["shunt_b_mvar"])
    np.add.at(lack, draft.find(gen["bus"]), -(gen["p_mw"] + 1j * gen["q_mvar"]) * gen["in_service"])
    start, end = draft.find(branch["from_bus"]), draft.find(branch["to_bus"])
    rows = np.flatnonzero(branch["in_service"] & live[start] & live[end])
    start, end, (yff, yft, ytf, ytt) = start[rows], end[rows], draft.two_ports(rows)
    np.add.at(lack, start, v[start] * (yff * v[start] + yft * v[end]).conj())
    np.add.at(lack, end, v[end] * (ytf * v[start] + ytt * v[end]).conj())
    tie = np.hypot(branch["r_pu"], branch["x_pu"])[rows] <= TIE_PU
    count, group = csgraph.connected_components(coo_array((tie[tie], (start[tie], end[tie])), (size, size)), False)
    return group, sum_by(group, lack.real * live, count) + 1j * sum_by(group, lack.imag * live, count)


def stored_voltages(draft: Draft) -> Complexes:
    """The voltage of every bus row, in pu."""
    return draft.bus["vm_pu"] * np.exp(1j * np.deg2rad(draft.bus["va_deg"]))
