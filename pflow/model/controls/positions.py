"""The settings that taps, shifters and switched shunts can take, with what each makes of a branch."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...network.equipment_tables import Shunts
from ...network.model import Network
from ...network.zero_impedance import complex_ratio
from ...table import Bools, Columns, Complexes, Floats, Ints, positions, sum_by

_USUAL_TAP_POSITIONS = 33  # where the network gives none
_FINE_SHIFT_DEG = 0.1  # likewise, a shifter's step
_MOST = 1001  # positions of a device
_ON_A_STEP = 0.02  # of a step: a stored setting this near to a position stands on it, but for rounding


class Positions(NamedTuple):
    """Those of some devices, by device and then by rising setting. A stored setting between two is one more."""

    sizes: Ints
    home: Ints  # where each device's stored setting is among them all
    columns: Columns  # of `kernels.controls.tables.POSITION`


def _within(counts: Ints) -> tuple[Ints, Ints]:
    """For lists of these lengths, laid end to end: each entry's list, and its place in that."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (counts.cumsum() - counts)[owner]


def _joined(owner: Ints, stored: Floats, near: Floats, columns: Columns) -> Positions:
    """Sorted positions, in which each stored setting replaces those `near` it. `columns` lists the stored ones last."""
    count = len(stored)
    kept = np.append(np.abs(columns["setting"][: len(owner)] - stored[owner]) > near[owner], np.ones(count, bool))
    owner, rows = np.append(owner, np.arange(count)), np.flatnonzero(kept)
    rows = rows[np.lexsort([columns["setting"][rows], owner[rows]])]
    rows = rows[np.append(True, (np.diff(columns["setting"][rows]) > 1e-12) | (np.diff(owner[rows]) > 0))[: len(rows)]]
    home = np.flatnonzero(rows >= len(owner) - count)
    return Positions(
        np.bincount(owner[rows], minlength=count), home, {name: values[rows] for name, values in columns.items()}
    )


def of_shunts(shunt: Shunts, base_mva: float) -> Positions:
    """Blocks that switch in order give running sums, for reactors and capacitors apart. Others give all sums."""
    steps = np.maximum(shunt.block_steps, 0) * ~shunt.block_out * (shunt.block_mvar != 0)
    coarse = np.minimum(steps, _MOST)
    sizes, count = shunt.block_mvar * steps / np.maximum(coarse, 1), len(shunt)
    free = ~shunt.in_order & (np.count_nonzero(steps, axis=1) > 1)
    owners, values = [np.flatnonzero(steps.any(axis=1))], [np.zeros(np.count_nonzero(steps.any(axis=1)))]
    for sign in (1, -1):
        used = coarse * (sign * sizes > 0) * ~free[:, None]
        block, place = _within(used.ravel())
        before = (used * sizes).cumsum(axis=1) - used * sizes
        owners.append(block // max(steps.shape[1], 1))
        values.append(before.ravel()[block] + (place + 1) * sizes.ravel()[block])
    for row in np.flatnonzero(free).tolist():
        sums = np.zeros(1)
        for number, size in zip(coarse[row].tolist(), sizes[row].tolist(), strict=True):
            sums = np.unique(np.add.outer(sums, size * np.arange(number + 1)).round(9)) if number else sums
            sums = sums if len(sums) <= _MOST else sums[np.linspace(0, len(sums) - 1, _MOST).round().astype(int)]
        owners.append(np.full(len(sums), row))
        values.append(sums)
    least = np.where(steps > 0, np.abs(sizes), np.inf).min(axis=1, initial=np.inf)
    setting = np.concatenate([*values, shunt.b_mvar]) / base_mva
    near = np.broadcast_to(_ON_A_STEP * least / base_mva, count)
    return _joined(np.concatenate(owners), shunt.b_mvar / base_mva, near, {"setting": setting})


def winding_columns(net: Network, rows: Ints) -> Callable[[str], NDArray[Any]]:
    """A function that gives a column of the windings of some branch rows, with 0 for a branch that has none."""
    at = positions(net.winding.branch, rows + 1)
    return lambda name: np.append(getattr(net.winding, name), False)[at]


def of_transformers(net: Network, rows: Ints, shifts: bool, stored: Floats, ends: Floats, count: Ints) -> Positions:
    """For the taps or the `shifts` of some branch rows, with `count` even steps between `ends`, or a table."""
    of_winding = winding_columns(net, rows)
    table = net.tap_table.take(net.tap_table.kind == ("phase" if shifts else "ratio"))
    table_row, (low, high) = positions(table.branch, rows + 1), ends
    usual = np.ceil((high - low) / np.deg2rad(_FINE_SHIFT_DEG) - 1e-9) + 1 if shifts else _USUAL_TAP_POSITIONS
    count = np.where(count > 1, count, np.where(of_winding("positions") > 1, of_winding("positions"), usual))
    count = np.where(table_row >= 0, np.append(table.count, 0)[table_row], np.clip(count, 2, _MOST)).astype(np.int64)
    owner, place = _within(count)
    fraction, inverse = place / np.maximum(count - 1, 1)[owner], of_winding("steps_at_to_end") & (not shifts)
    first, last = (np.where(inverse, 1 / np.where(inverse, end, 1), end)[owner] for end in (low, high))
    setting = first + fraction * (last - first)
    setting[inverse[owner]] **= -1
    ratio, impedance, shunt = np.ones(len(owner), complex), np.ones(len(owner), complex), np.zeros(len(owner), complex)
    if (tabled := table_row[owner] >= 0).any():
        at, of = (table_row[owner[tabled]], place[tabled]), owner[tabled]
        tap, shift = table.tap[at], np.deg2rad(table.shift_deg[at])
        setting[tabled] = shift if shifts else tap
        nearest = np.empty(len(rows), np.int64)
        order = np.argsort(-np.abs(setting[tabled] - stored[of]), kind="stable")
        nearest[of[order]] = order  # the last to be written stays
        series, magnetising = table.r_pu[at] + 1j * table.x_pu[at], (table.g_pu[at] + 1j * table.b_pu[at]) / tap**2
        other, home = complex_ratio(tap, 0 * shift) if shifts else np.exp(1j * shift), nearest[of]
        ratio[tabled], shunt[tabled] = other / other[home], magnetising - magnetising[home]
        impedance[tabled] = np.divide(series, series[home], out=np.ones_like(series), where=series * series[home] != 0)
    ratio *= np.exp(1j * (setting - stored[owner])) if shifts else setting / stored[owner]
    impedance[inverse[owner] & ~tabled] = (ratio**-2)[inverse[owner] & ~tabled]
    numbers = (
        of_winding("correction") * ~np.append(net.transformer.corrects_pairs, False)[of_winding("transformer") - 1]
    )
    for number in np.unique(numbers[numbers != 0]).tolist():
        used = (numbers[owner] == number) & ~tabled
        impedance[used] *= _correction(net, number, shifts, setting[used], stored[owner[used]])

    inside: Bools = (setting >= low[owner] - 1e-9) & (setting <= high[owner] + 1e-9)
    at_home = {"setting": stored, "ratio": 1 + 0 * stored, "impedance": 1 + 0 * stored, "from_shunt": 0 * stored}
    columns = zip(at_home, (setting, ratio, impedance, shunt), strict=True)
    near = _ON_A_STEP * (high - low) / np.maximum(sum_by(owner, inside, len(rows)) - 1, 1)
    return _joined(
        owner[inside], stored, near, {name: np.append(values[inside], at_home[name]) for name, values in columns}
    )


def _correction(net: Network, number: int, shifts: bool, setting: Floats, stored: Floats) -> Complexes | float:
    """A correction table's factors at some settings, over those at the stored ones. Its points are ratios or angles."""
    table, (row,) = net.correction, positions(net.correction.number, np.array([number]))
    if row < 0 or not (count := table.count[row]):
        return 1.0
    points, factors = table.setting[row, :count], (table.factor_real + 1j * table.factor_imag)[row, :count]
    if not shifts and (points[0] < 0.5 or points[-1] > 2):
        return 1.0
    points = np.deg2rad(points) if shifts else points
    new, old = np.interp(setting, points, factors), np.interp(stored, points, factors)
    return np.divide(new, old, out=np.ones_like(new), where=new * old != 0)
