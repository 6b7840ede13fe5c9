"""Generators with their costs, and the DC lines and SVCs for which a unit of no MW holds the voltage."""

from typing import Any

import numpy as np

from ...network.tables import PQ, PV, Costs
from ...notes import Note
from ...table import Floats, Ints
from .. import hvdc
from ..draft import Draft
from .frames import buses, column, labels, no_lines, switched_on, words

_UNLIMITED = 1e9  # pandapower's stand-in for no limit


def add_units(draft: Draft, net: Any, source: Any, table: Floats, ids: Ints) -> None:
    """Add the rows of the converter's generator table, the devices, and last what is out of service."""
    for kind, (first, last) in net._gen_order.items():
        rows, units = table[first:last], net[kind][net._is_elements[kind]]
        limits = np.where(np.abs(rows) >= _UNLIMITED, rows * np.inf, rows)
        converted = dict(zip(_stated_limits(units), limits.T[[3, 4, 8, 9]], strict=True))
        columns = _stated_limits(units) if kind == "ext_grid" else converted  # the converter leaves out a grid's
        _add_generators(
            draft, units, kind, ids[rows[:, 0].astype(int)], p_mw=rows[:, 1], vm_set_pu=rows[:, 5], **columns
        )
    for kind in ("ext_grid", "gen"):
        if len(units := net[kind][~net._is_elements[kind]]):
            p, vm = column(units, "p_mw", 0) * column(units, "scaling", 1), column(units, "vm_pu", 1)
            _add_generators(
                draft, units, kind, buses(units), p_mw=p, vm_set_pu=vm, in_service=False, **_stated_limits(units)
            )
    if len(net.dcline):
        _add_dc_lines(draft, net.dcline)
    if len(source.get("svc", ())):
        _add_compensators(draft, source.svc)

    running = draft.gen["in_service"]
    held, kinds = draft.find(draft.gen["bus"][running]), draft.bus["type"]
    kinds[held[kinds[held] == PQ]] = PV
    if not running.all():
        text = f"{np.count_nonzero(~running)} unit(s) out of service come last in the gen table"
        draft.notes.append(Note("idle_units_last", text))
        order = np.argsort(~running, kind="stable")
        draft.gen.update({name: values[order] for name, values in draft.gen.items()})


def _stated_limits(units: Any) -> dict[str, Floats]:
    return {
        "q_max_mvar": column(units, "max_q_mvar", np.inf),
        "q_min_mvar": column(units, "min_q_mvar", -np.inf),
        "p_max_mw": column(units, "max_p_mw", np.inf),
        "p_min_mw": column(units, "min_p_mw", -np.inf),
    }


def _add_generators(draft: Draft, units: Any, kind: str, bus: Ints, **columns: Any) -> None:
    label = labels(kind, units)
    draft.add(
        "gen",
        no_lines(len(units)),
        id=label + " unit" * (kind == "xward"),
        bus=bus,
        unit_id=label,
        name=words(units),
        base_mva=column(units, "sn_mva", draft.base_mva),
        participation=column(units, "slack_weight", 0),
        **columns,
    )


def _add_stand_ins(draft: Draft, into: str, devices: Any, own: dict[str, Any], **columns: Any) -> None:
    """Add devices with the `own` columns, and a unit for each with the other columns, which the device shares."""
    lines, label = no_lines(len(devices)), own["id"]
    draft.add("gen", lines, id=label + " unit", unit_id=label, name=words(devices), p_max_mw=0, **columns)
    draft.add_items(into, lines, gen_id=label + " unit", **columns | own)


def _add_dc_lines(draft: Draft, lines: Any) -> None:
    on, order, loss = switched_on(lines), column(lines, "p_mw", 0), column(lines, "loss_mw", 0)
    links = draft.add("link", no_lines(len(lines)), id=labels("dcline", lines), name=words(lines), in_service=on)
    sent = np.abs(order)
    received = sent * (1 - column(lines, "loss_percent", 0) / 100) - loss
    for end, sends in (("from", order > 0), ("to", order <= 0)):
        converter = {
            "id": labels("dcline", lines, f" {end}"),
            "link": links + 1,
            "in_service": True,
            "p_mw": np.where(sends, 0 - sent, received),
            "control": np.where(sends, "power", "dc_voltage"),
            "p_set_mw": np.where(sends, 0 - sent, 0),
            "loss_mw": np.where(sends, 0, loss),
        }
        low, high = column(lines, f"min_q_{end}_mvar", -np.inf), column(lines, f"max_q_{end}_mvar", np.inf)
        _add_stand_ins(
            draft,
            "converter",
            lines,
            converter | {"q_min_mvar": np.minimum(low, high)},
            bus=buses(lines, f"{end}_bus"),
            in_service=on,
            vm_set_pu=column(lines, f"vm_{end}_pu", 1),
            q_min_mvar=low,
            q_max_mvar=high,
        )
    if on.any():
        ending = "; a unit of no MW holds the voltage at each end"
        draft.warn(hvdc.links_note(on.sum(), "DC line", sent[on].sum(), received[on].sum(), ending))


def _add_compensators(draft: Draft, table: Any) -> None:
    """An SVC that holds no voltage stays at its firing angle, where it is a shunt."""
    controlled = column(table, "controllable", 1) != 0
    if len(fixed := table[~controlled]):
        mvar = _susceptance(draft, fixed, column(fixed, "thyristor_firing_angle_degree", np.nan))
        identity = {"id": labels("svc", fixed), "name": words(fixed), "in_service": switched_on(fixed)}
        draft.add_items("shunt", no_lines(len(fixed)), bus=buses(fixed), b_mvar=mvar, **identity)
    if len(table := table[controlled]):
        angles = column(table, "min_angle_degree", 90), column(table, "max_angle_degree", 180)
        low, high = np.sort([_susceptance(draft, table, angle) for angle in angles], axis=0)
        on, vm = switched_on(table), column(table, "set_vm_pu", 1)
        own = {"id": labels("svc", table), "name": words(table), "q_min_mvar": low, "q_max_mvar": high}
        limits = {"q_min_mvar": low * vm**2, "q_max_mvar": high * vm**2}
        _add_stand_ins(draft, "svc", table, own, bus=buses(table), in_service=on, vm_set_pu=vm, **limits)
        if on.any():
            text = f"{on.sum()} svc element(s) hold their voltage by a unit of no MW, with their range at that voltage"
            draft.notes.append(Note("compensators_as_units", text))


def _susceptance(draft: Draft, table: Any, firing_deg: Floats) -> Floats:
    """The Mvar at 1 pu of a capacitor beside a reactor whose thyristors conduct for 2(π - α) of each half cycle."""
    kv, angle = draft.bus["base_kv"][draft.find(buses(table))], np.deg2rad(firing_deg)
    reactor = (2 * (np.pi - angle) + np.sin(2 * angle)) / np.pi / column(table, "x_l_ohm", np.nan)
    return -(kv**2) * (reactor + 1 / column(table, "x_cvar_ohm", np.nan))


def costs(draft: Draft, net: Any) -> Costs:
    """The polynomial costs of active power. A unit that has none is free."""
    row_of = {label: row for row, label in enumerate(draft.gen["unit_id"])}
    curves = net.poly_cost
    rows = np.array([row_of.get(f"{et} {k}", -1) for et, k in zip(curves["et"], curves["element"], strict=True)], int)
    reactive = np.any([column(curves, name, 0) for name in ("cq1_eur_per_mvar", "cq2_eur_per_mvar2")], axis=0)
    if count := np.count_nonzero((rows < 0) | reactive) + len(net.pwl_cost):
        text = f"{count} cost curve(s) that are piecewise, reactive or not a unit's are left out"
        draft.notes.append(Note("costs_left_out", text))
    if not draft.gen["in_service"][rows[rows >= 0]].any():
        return Costs()
    terms = np.column_stack([column(curves, name, 0) for name in ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur")])
    data = np.zeros((len(row_of), 3))
    data[rows[rows >= 0]] = terms[rows >= 0]
    return Costs(data=data, count=3)
