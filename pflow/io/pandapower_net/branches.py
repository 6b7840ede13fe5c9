"""Lines, impedances, transformers and the switches between buses."""

from typing import Any

import numpy as np

from ...errors import optional
from ...notes import Note
from ...table import Columns, Floats, Ints, Texts
from ..data_frames import column, no_lines, words
from ..draft import Draft
from .frames import labels

_SWITCH_KINDS = {"CB": "breaker", "DS": "disconnector", "LS": "load_break", "LBS": "load_break"}


def add_branches(draft: Draft, net: Any, switches: Any, table: Floats, ids: Ints) -> None:
    """Add the rows of the converter's branch table. `ids` holds the number of each of its buses."""
    columns = optional("pandapower.pypower.idx_brch", "pandapower")
    by_current = {"line", "switch"}
    if net.user_pf_options.get("trafo_loading", "current") == "current":
        by_current |= {"trafo", "trafo3w"}
    for kind, (first, last) in net._pd2ppc_lookups["branch"].items():
        rows, source = table[first:last].real, net[kind]
        on, has_impedance, rating = rows[:, 10] > 0, np.full(len(rows), True), np.nan_to_num(rows[:, 5], posinf=0)
        if kind == "impedance":  # the converter gives its sn_mva, which is only the base of its per-unit values
            rating = np.zeros(len(rows))
        elif kind == "switch":
            source = switches[net._impedance_bb_switches]
            on, has_impedance = source["closed"].to_numpy(dtype=bool), column(source, "z_ohm", 0) > 0
            rating = np.sqrt(3) * column(source, "in_ka", 0) * net.bus["vn_kv"][source["bus"]].to_numpy()
        if (uneven := on & rows[:, [columns.BR_R_ASYM, columns.BR_X_ASYM]].any(axis=1)).any():
            text = f"{uneven.sum()} {kind}(s) with two impedances keep only the one from their first bus"
            text += ", which changes the flow at their second bus and the voltages near it"
            draft.warn(Note("uneven_impedances", text))
        sides, g = (" hv", " mv", " lv") if kind == "trafo3w" else ("",), rows[:, columns.BR_G]
        circuit = np.concatenate([labels(kind, source, side) for side in sides])
        added = draft.add(
            "branch",
            no_lines(len(rows)),
            id=circuit + " branch" * (kind in ("trafo", "switch", "xward")),  # the plain label names another row
            from_bus=ids[rows[:, 0].astype(int)],
            to_bus=ids[rows[:, 1].astype(int)],
            r_pu=rows[:, 2] * has_impedance,
            x_pu=rows[:, 3] * has_impedance,
            b_pu=rows[:, 4],
            rate_a_mva=rating,
            rated_by_current=kind in by_current,
            tap=rows[:, 8] * kind.startswith("trafo"),
            shift_deg=rows[:, 9],
            in_service=on,
            g_from_pu=g / 2 / rows[:, 8] ** 2,
            g_to_pu=(g + rows[:, columns.BR_G_ASYM]) / 2,
            b_to_pu=rows[:, columns.BR_B_ASYM] / 2,
            circuit=circuit,
            name=np.tile(words(source), len(sides)),
        )
        if kind == "switch":
            kinds = [_SWITCH_KINDS.get(word.upper(), "switch") for word in words(source, "type")]
            draft.add("switch", no_lines(len(rows)), id=circuit, branch=added + 1, kind=np.array(kinds, dtype=object))
        elif kind.startswith("trafo"):
            lookups = net._pd2ppc_lookups
            stars = ids[lookups["bus"][lookups["aux"][kind]]] if kind == "trafo3w" else 0
            _add_transformers(draft, net, kind, added, circuit, stars)


def _add_transformers(draft: Draft, net: Any, kind: str, rows: Ints, circuit: Texts, stars: Ints | int) -> None:
    table = net[kind]
    identity = {"id": labels(kind, table), "name": words(table), "vector_group": words(table, "vector_group")}
    wholes = draft.add("transformer", no_lines(len(table)), star_bus=stars, **identity)
    from_kv, to_kv = (draft.bus["base_kv"][draft.find(draft.branch[end][rows])] for end in ("from_bus", "to_bus"))

    legs, _, low_kv, _ = _at_position(net, kind, "tap", column(table, "tap_pos", np.nan))
    ranges = _tap_range(net, kind, "tap", legs, to_kv / from_kv)
    if kind == "trafo" and np.isfinite(column(table, "tap2_pos", np.nan)).any():
        ranges = _joined(draft, ranges, _tap_range(net, kind, "tap2", legs, to_kv / from_kv))
    draft.add(
        "winding",
        no_lines(len(rows)),
        id=circuit + " winding",
        transformer=np.resize(wholes, len(rows)) + 1,
        branch=rows + 1,
        rated_kv=np.asarray(legs["vn_hv_kv"], dtype=float),
        other_rated_kv=np.asarray(legs["vn_lv_kv"], dtype=float),
        other_ratio_pu=np.where(low_kv > 0, low_kv / to_kv, 1),
        **ranges,
    )


def _tap_range(net: Any, kind: str, tap: str, legs: Any, per_kv_ratio: Floats) -> Columns:
    """The winding columns of the tap changer whose columns begin with `tap`, while the other stays where it is."""
    table = net[kind]
    ends = [column(table, f"{tap}_{end}", column(table, f"{tap}_pos", np.nan)) for end in ("min", "max")]
    high, low, shifts = np.array([_at_position(net, kind, tap, end)[1:] for end in ends]).swapaxes(0, 1)
    ratios = high / low * per_kv_ratio
    steps_ratio, steps_shift = (np.abs(pair[0] - pair[1]) > 0 for pair in (ratios, shifts))
    moves = steps_ratio | steps_shift
    tap_min, tap_max = np.where(steps_ratio, np.sort(ratios, axis=0), 0)
    shift_min, shift_max = np.where(steps_shift, np.sort(shifts, axis=0), 0)
    return {
        "positions": np.where(moves, np.resize(np.abs(ends[1] - ends[0]).round() + 1, len(moves)), 0),
        "steps_at_to_end": np.where(moves, np.asarray(legs.get(f"{tap}_side", ""), dtype=object), "") == "lv",
        "tap_min": tap_min,
        "tap_max": tap_max,
        "shift_min_deg": shift_min,
        "shift_max_deg": shift_max,
    }


def _joined(draft: Draft, first: Columns, second: Columns) -> Columns:
    """A winding has one range of ratios and one of angles. The second tap changer gives those that the first lacks."""
    joined: Columns = {}
    lost = np.full(len(first["positions"]), False)
    for low, high in (("tap_min", "tap_max"), ("shift_min_deg", "shift_max_deg")):
        taken = first[high] > first[low]
        joined |= {name: np.where(taken, first[name], second[name]) for name in (low, high)}
        lost |= taken & (second[high] > second[low])
    if lost.any():
        text = f"{lost.sum()} second tap changer(s) count at their stored position, and their range is not kept"
        draft.notes.append(Note("second_tap_range", text))
    moves = first["positions"] > 0
    return joined | {name: np.where(moves, first[name], second[name]) for name in ("positions", "steps_at_to_end")}


def _at_position(net: Any, kind: str, tap: str, position: Floats) -> tuple[Any, Floats, Floats, Floats]:
    """pandapower's two-winding transformers for a table, with their kV at both ends and their shift at a position."""
    build, table = optional("pandapower.build_branch", "pandapower"), net[kind]
    net[kind] = table.assign(**{f"{tap}_pos": position})
    legs = build._trafo_df_from_trafo3w(net) if kind == "trafo3w" else net[kind]
    net[kind] = table
    return legs, *build._calc_tap_from_dataframe(net, legs)
