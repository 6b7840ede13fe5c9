"""Runs that were begun in a folder of format 1: knowing them again, and telling whether their chunks still hold.

Format 1 has one digest of the objects that a study held, with every field in order. This file lays out today's inputs
as those objects were, so the lists below are part of the format and never change.
"""

import hashlib
import json
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ..network.model import Network
from ..network.tables import PQ
from ..network.zero_impedance import has_zero_impedance, is_exactly_zero
from ..notes import code_of
from ..powerflow.result import PowerFlowResult
from .rereading import as_spelt, rereadings

_COSTS = "model startup shutdown count data"
_NETWORK = {
    "bus": "id type load_p_mw load_q_mvar shunt_g_mw shunt_b_mvar area vm_pu va_deg base_kv zone vm_max_pu vm_min_pu "
    "name load_current_p_mw load_current_q_mvar load_admittance_p_mw load_admittance_q_mvar fixed_p_mw fixed_q_mvar",
    "gen": "bus p_mw q_mvar q_max_mvar q_min_mvar vm_set_pu base_mva in_service p_max_mw p_min_mw pc1_mw pc2_mw "
    "qc1_min_mvar qc1_max_mvar qc2_min_mvar qc2_max_mvar ramp_agc_mw_per_min ramp_10_mw ramp_30_mw "
    "ramp_q_mvar_per_min participation regulated_bus name technology fuel unit_id",
    "branch": "from_bus to_bus r_pu x_pu b_pu rate_a_mva rate_b_mva rate_c_mva tap shift_deg in_service angle_min_deg "
    "angle_max_deg name circuit g_from_pu b_from_pu g_to_pu b_to_pu",
    "base_mva": "",
    "cost_p": _COSTS,
    "cost_q": _COSTS,
    "tap_changer": "branch bus vm_set_pu tap_min tap_max vm_band_pu positions",
    "phase_shifter": "branch p_set_mw shift_min_deg shift_max_deg",
    "switched_shunt": "bus b_min_mvar b_max_mvar regulated_bus vm_set_pu vm_band_pu",
    "area": "id slack_bus export_mw name",
}
_POWER_FLOW = {
    **dict.fromkeys(("converged", "status", "diagnosis", "iterations", "mismatch_pu", "loss_mw"), ""),
    **dict.fromkeys(("unserved_load_mw", "unshared_mw"), ""),
    "bus": "id vm_pu va_deg p_mw q_mvar state island load_p_mw load_q_mvar name",
    "gen": "bus running p_mw q_mvar unit_id name",
    "branch": "from_bus to_bus p_from_mw q_from_mvar p_to_mw q_to_mvar flow_mva loss_mw loading_pct circuit name",
    "island": "status buses load_p_mw reference_bus",
    "violation": "kind element value limit",
    "regulator": "kind element setting target value at_limit",
    "attempt": "method start status iterations mismatch_pu",
    "history": "attempt iteration mismatch_pu norm_pu step multiplier limited_buses",
    "nearest": "id vm_pu va_deg mismatch_p_mw mismatch_q_mvar",
    "notes": "",
}
_OUTAGE_KINDS = ("branches", "gens", "loads", "shunts", "buses")
_CONDITIONS = ("start", "tol", "q_limits", "rating", "vm_min_pu", "vm_max_pu", "monitor_branches", "monitor_buses")
_THRESHOLDS = ("loading_threshold_pct", "vm_threshold_pu", "q_threshold_mvar")
_MARGIN = ("q_limits", "direction", "tol", "buses", "areas")
_KNOWN = {"net", "outages", "pairs", "details", "pickup", "full_ladder", "scenarios", "voltages", "flows"}
_KNOWN |= {"required_margin_pct", *_CONDITIONS, *_THRESHOLDS, *_MARGIN}


def fingerprint(result: str, inputs: Mapping[str, Any], defaults: Mapping[str, Any]) -> str | None:
    """The digest that format 1 gave this study, or None if it asks for something that came later."""
    if inputs.keys() - _KNOWN or dict(inputs.get("outages", {})).keys() - {"name", *_OUTAGE_KINDS}:
        return None
    digest = hashlib.sha256()

    def add(value: Any) -> None:
        if isinstance(value, np.ndarray) and value.dtype != object:
            digest.update(f"{value.dtype.str}{value.shape}".encode())
            digest.update(np.ascontiguousarray(value).data)
        elif isinstance(value, np.ndarray):
            digest.update(json.dumps(value.tolist()).encode())
        elif isinstance(value, Network | PowerFlowResult):
            add(_network_fields(value) if isinstance(value, Network) else _fields(value, _POWER_FLOW))
        elif isinstance(value, dict | tuple | list):
            digest.update(f"[{len(value)}".encode())
            for item in value.items() if isinstance(value, dict) else value:
                add(item)
        else:
            value = value.item() if isinstance(value, np.generic) else value
            digest.update(f"{float(value) if type(value) is int else value!r},".encode())

    add(_held(result, {**defaults, **inputs}))
    return digest.hexdigest()


def corrections(result: str, inputs: Mapping[str, Any], parts: Collection[str]) -> list[str]:
    """What a study has for which the answers of format 1 were wrong. `parts` names the inputs that are not defaults."""
    net, outages = inputs["net"], inputs.get("outages", {})
    changes_loads = result != "ScreenResult" or "loads" in outages
    static_ranges = "net.static_gen.q_min_mvar" in parts or "net.static_gen.q_max_mvar" in parts
    on_pq_bus = net.gen.in_service & np.isin(net.gen.bus, net.bus.id[net.bus.type == PQ])
    was_wrong = (net.base_mva != 100) | ~is_exactly_zero(net.branch)
    found = {
        "three-winding transformers": "net.transformer.star_bus" in parts,
        "HVDC links and series devices": "net.link" in parts and outages,
        "static generators": "net.static_gen" in parts and (changes_loads or static_ranges),
        "loads that do not scale": "net.load.scalable" in parts and result != "ScreenResult",
        "outages of units on PQ buses": "gens" in outages and on_pq_bus[outages["gens"][1]].any(),
        "the way that the file is read": rereadings(net),
        "zero-impedance branches": (has_zero_impedance(net) & net.branch.in_service & was_wrong).any(),
    }
    return [words for words, applies in found.items() if applies]


def _network_fields(net: Network) -> dict[str, Any]:
    """Format 1 knew a network from pandapower without its units that are out of service, and a file as it is spelt."""
    net = as_spelt(net)
    if any(code_of(note) == "idle_units_last" for note in net.notes):
        net = net.replace(gen=net.gen.take(np.logical_or.accumulate(net.gen.in_service[::-1])[::-1]))
    return _fields(net, _NETWORK)


def _fields(value: Any, layout: dict[str, str]) -> dict[str, Any]:
    fields = {name: getattr(value, name) for name in layout}
    for name, columns in layout.items():
        if columns:
            fields[name] = {key: getattr(fields[name], key) for key in columns.split()}
    return fields


def _held(result: str, given: dict[str, Any]) -> tuple[Any, ...]:
    """The objects of each study."""
    net = given["net"]
    if result == "MarginScreenResult":
        options = {name: given[name] for name in _MARGIN}
        return net, options, _outages(given["outages"]), float(given["required_margin_pct"])
    conditions = {name: given[name] for name in _CONDITIONS}
    if result == "BatchResult":
        return net, conditions, (bool(given["voltages"]), bool(given["flows"])), _scenarios(given["scenarios"])
    thresholds = [float(given[name]) for name in _THRESHOLDS]
    rules = {"thresholds": thresholds, "full_ladder": bool(given["full_ladder"]), "pickup": given["pickup"]}
    screen = net, conditions, _outages(given["outages"]), rules
    return screen, given["details"] if result == "ScreenResult" else _scenarios(given["scenarios"])


def _outages(listed: Mapping[str, Any]) -> tuple[Any, ...]:
    none = np.zeros(len(listed["name"]) + 1, np.int64), np.zeros(0, np.int64)
    return listed["name"], *(listed.get(kind, none) for kind in _OUTAGE_KINDS), ()


def _scenarios(listed: Mapping[str, Any]) -> dict[str, Any]:
    tables = {key: table for key, table in listed.items() if key not in ("names", "follow_load")}
    given = {key: (values, place, np.einsum("sb->s", values)) for key, (values, place) in tables.items()}
    return {"name": listed["names"], "given": given, "follow_load": listed["follow_load"], "rows": None}
