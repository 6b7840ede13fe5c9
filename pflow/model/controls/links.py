"""HVDC converters whose power follows the AC grid: those of line commutation, and links that emulate an AC line."""

import numpy as np

from ...kernels.controls.tables import OTHER_ISLAND, UNSUPPORTED
from ...table import Ints, sum_by
from ..change import NO_ROWS
from .draft import Draft

_BRIDGE_VOLTAGE, _BRIDGE_RESISTANCE = 3 * np.sqrt(2) / np.pi, 3 / np.pi  # over the AC line voltage, and over X
_WIDEST_ANGLE_DEG = 89.0


def add_converters(draft: Draft) -> Ints:
    """Returns the nodes of the converters whose Mvar follow the voltage."""
    if "converter" not in draft.wanted.kinds or not len(draft.net.converter):
        return NO_ROWS
    rows, node, items = draft.running("converter")
    busy = _add_commutated(draft, rows, node, items)
    _add_emulators(draft, rows, node, items)
    return busy


def _add_commutated(draft: Draft, rows: Ints, node: Ints, items: Ints) -> Ints:
    """The DC current follows from the inverter's power, and from the voltage that it holds."""
    net, ends, links = draft.net, draft.net.converter.take(rows), draft.net.link
    link = ends.link - 1

    def of_link(values: np.ndarray) -> np.ndarray:
        return sum_by(link, values, len(links))[link]

    inverts, power = ends.p_mw > 0, np.abs(ends.p_mw)
    held, delivered = of_link(ends.dc_set_kv), of_link(inverts * power)
    resistance = links.compounding_ohm[link] + of_link(inverts * 2 * ends.bridges * ends.r_ohm)
    with np.errstate(all="ignore"):
        current = 2 * delivered / (held + np.sqrt(held**2 - 4 * resistance * delivered))
        current[~np.isfinite(current)] = np.nan
        voltage, per_vm = power / current, _BRIDGE_VOLTAGE * ends.bridges * ends.base_kv * ends.ratio / ends.tap
    drop, is_lcc = _BRIDGE_RESISTANCE * ends.bridges * ends.x_ohm * current, (ends.kind == "lcc") & (ends.bridges > 0)
    on = (
        is_lcc
        & (of_link(np.ones(len(rows))) == 2)
        & np.isfinite(voltage + per_vm)
        & (voltage > 0)
        & (per_vm > 0)
        & (held > 0)
    )
    widest = np.where(ends.angle_max_deg > 0, np.maximum(ends.angle_max_deg, ends.angle_min_deg), 90)
    low, high = (voltage + drop) / np.cos(np.deg2rad(np.clip([ends.angle_min_deg, widest], 0, _WIDEST_ANGLE_DEG)))
    columns = {"bus": node, "item": items, "voltage": voltage, "current": current / net.base_mva, "drop": drop}
    columns |= {"per_vm": per_vm, "low": low, "high": high, "counted": ends.q_mvar / net.base_mva}
    index = np.full(len(rows), -1)
    index[on] = draft.add("commutated", int(on.sum()), **{name: values[on] for name, values in columns.items()})
    listed = {"row": rows, "element": ends.bus, "converter": index, "bus": node, "stored": ends.q_mvar}
    listed = {name: values[is_lcc] for name, values in (listed | {"reason": ~on * UNSUPPORTED}).items()}
    draft.add("listed", int(is_lcc.sum()), kind="converter", table="converter", low=np.nan, high=np.nan, **listed)
    return node[on]


def _add_emulators(draft: Draft, rows: Ints, node: Ints, items: Ints) -> None:
    net, ends, base = draft.net, draft.net.converter.take(rows), draft.net.base_mva
    order = np.argsort(ends.link, kind="stable")
    emulates = (net.link.emulation_mw_per_deg != 0) & (np.bincount(ends.link - 1, minlength=len(net.link)) == 2)
    first, second = order[emulates[ends.link[order] - 1]].reshape(-1, 2).T
    link, on = net.link.take(ends.link[first] - 1), ~draft.apart(node[first], node[second])
    dc_kv = np.maximum(ends.dc_set_kv[first], ends.dc_set_kv[second])
    columns = {
        "start": node[first],
        "end": node[second],
        "item": items[first],
        "end_item": items[second],
        "order": link.emulation_p_mw / base,
        "gain": np.rad2deg(link.emulation_mw_per_deg) / base,
        "most": link.p_max_mw / base,
        "kept_start": 1 - ends.loss_pct[first] / 100,
        "kept_end": 1 - ends.loss_pct[second] / 100,
        "resistance": np.divide(link.r_ohm * base, dc_kv**2, out=np.zeros(len(first)), where=dc_kv > 0),
        "counted_start": ends.p_mw[first] / base,
        "counted_end": ends.p_mw[second] / base,
    }
    index = np.full(len(first), -1)
    added = draft.add("emulators", int(on.sum()), **{name: values[on] for name, values in columns.items()})
    index[on] = draft.size("commutated") + added
    listed = {"row": ends.link[first] - 1, "element": ends.bus[first], "converter": index, "stored": -ends.p_mw[first]}
    draft.add(
        "listed", len(first), kind="link", table="link", low=np.nan, high=np.nan, reason=~on * OTHER_ISLAND, **listed
    )
