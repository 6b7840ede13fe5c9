"""HVDC links, frozen at their order. The converters' taps are taken to hold their specified angles."""

import numpy as np

from ...network.tables import ISOLATED
from ...notes import Note
from ...table import Bools, Columns, Floats, Ints, some, sum_by
from .. import hvdc
from ..draft import Draft
from ..rereading import Reread
from .sections import PwfFile, Section


def _find(records: Section, field: str, among: Section) -> Ints:
    """The record of `among` whose number each record gives in `field`."""
    known = {number: row for row, number in enumerate(among.whole("number", None).tolist())}
    wanted = records.whole(field, 1)
    rows = np.array([known.get(number, -1) for number in wanted.tolist()], dtype=np.int64)
    records.refuse(rows < 0, lambda k: f"{field} is {wanted[k]}, which is not in {among.kind}")
    return rows


def add_links(draft: Draft, file: PwfFile) -> None:
    """Add each link that has one rectifier, one inverter and one line."""
    links, buses, lines, converters, controls = map(file.records, ("DELO", "DCBA", "DCLI", "DCNV", "DCCV"))
    link_of_bus, dc_bus = _find(buses, "link", links), _find(converters, "DC bus", buses)
    link, link_of_line = link_of_bus[dc_bus], link_of_bus[_find(lines, "from bus", buses)]
    controls, rows = controls.take(_find(converters, "number", controls)), draft.rows(converters, "AC bus")
    rectifies, ordered = converters.letter("mode") == "R", controls.letter("slack") != "F"

    def count(which: np.ndarray) -> np.ndarray:
        return sum_by(link, which, len(links))

    cut = links.on() & (count(draft.bus["type"][rows] == ISOLATED) > 0)
    on, numbers = links.on() & ~cut, links.whole("number")
    plain = (count(rectifies) == 1) & (count(~rectifies) == 1) & (count(ordered) == 1)
    plain &= np.bincount(link_of_line, minlength=len(links)) <= 1
    if cut.any():
        text = f"HVDC links with an isolated bus are out of service: {some(numbers[cut])}"
        draft.notes.append(Note("link_at_isolated_bus", text))
    if not plain.all():
        power = controls.number("target")[(on & ~plain)[link] & rectifies & (controls.letter("control") != "C")].sum()
        text = (
            f"{np.sum(~plain)} HVDC link(s) that are not one line between two converters are left out: {power:.1f} MW"
        )
        (draft.warn if (on & ~plain).any() else draft.notes.append)(Note("links_left_out", text))
    if not plain.any():
        return

    # The reference DC bus holds its voltage, and the converter that is not the slack holds its MW or amperes.
    stored, is_reference = np.abs(buses.number("kV"))[dc_bus], buses.whole("type")[dc_bus] == 1
    held = np.where(count(is_reference) == 1, count(is_reference * stored), 0)
    held = np.where(held > 0, held, links.number("kV"))
    line = sum_by(link_of_line, lines.number("R"), len(links))
    # Each converter's voltage is held + offset·I.
    held_at_rectifier = count(is_reference & rectifies) > 0
    offset = line[link] * (rectifies.astype(float) - held_at_rectifier[link])
    target, by_current = (
        np.abs(controls.number("target")),
        count(ordered & (controls.letter("control") == "C"))[link] > 0,
    )
    by_power = hvdc.current_for(target, held[link], offset)
    current = count(np.where(ordered, np.where(by_current, target / 1000, by_power), 0))[link]
    voltage = held[link] + offset * current

    reactance = _finite(
        converters.number("Xc") / 100 * converters.number("valve kV") ** 2 / converters.number("MVA"), 0
    )
    resistance = hvdc.BRIDGE_RESISTANCE * converters.number("bridges", 1) * reactance
    angle = np.deg2rad(controls.number("angle"))
    q = hvdc.reactive_demand(voltage, current, resistance, angle)
    power, used = np.where(rectifies, 1, -1) * voltage * current + 1j * q, (on & plain)[link]
    works = np.isfinite(power) & (voltage > 0)
    converters.refuse(used & ~works, "these data give the converter no operating point")
    supplied = np.where((count(~works) == 0)[link], 0 - power, 0)

    first = len(draft.lines["link"])
    draft.add(
        "link",
        links.lines,
        plain,
        id=np.array([f"link {number}" for number in numbers], dtype=object),
        name=links.text("name"),
        in_service=on,
        r_ohm=line,
        compounding_ohm=line * held_at_rectifier,
        mode_switch_kv=count(ordered * controls.kept("switching voltage")) * links.number("kV"),
        current_margin_pu=count(~rectifies * controls.kept("margin")) / 100,
    )
    added = draft.add_items(
        "converter",
        converters.lines,
        plain[link],
        id=np.array([f"converter {number}" for number in converters.whole("number")], dtype=object),
        link=first + plain.cumsum()[link],
        bus=draft.bus["id"][rows],
        kind="lcc",
        p_mw=supplied.real,
        q_mvar=supplied.imag,
        control=np.where(rectifies, np.where(by_current, "current", "power"), "dc_voltage"),
        p_set_mw=np.where(ordered & ~by_current, np.where(rectifies, 0 - target, target), 0),
        current_set_ka=np.where(rectifies & by_current, current, 0),
        dc_set_kv=np.where(rectifies, 0, held[link]),
        x_ohm=reactance,
        **_valve_side(draft, converters, controls, rows, (voltage + resistance * current) / np.cos(angle)),
    )
    if used.any():
        sent, received = power.real[used & rectifies], -power.real[used & ~rectifies]
        draft.warn(hvdc.links_note(len(sent), "HVDC link", sent.sum(), received.sum()))
    _add_capacitors(draft, added, np.where(supplied != 0, current, 0)[plain[link]], used[plain[link]])


def _finite(values: Floats, otherwise: float) -> Floats:
    """For what blank fields make of a quotient."""
    return np.where(np.isfinite(values), values, otherwise)


def _valve_side(draft: Draft, converters: Section, controls: Section, rows: Ints, no_load_kv: Floats) -> Columns:
    """The bridges and their transformer, at the tap that gives their no-load voltage from the bus's stored one."""
    bridges, valve_kv = converters.number("bridges", 1), converters.number("valve kV")
    bus_kv = np.where(draft.bus["base_kv"][rows] > 0, draft.bus["base_kv"][rows], 1)
    low, high = np.sort([controls.kept("lowest tap"), controls.kept("highest tap")], axis=0)
    return {
        "bridges": bridges,
        "angle_min_deg": controls.kept("lowest angle"),
        "angle_max_deg": controls.kept("highest angle", 90),
        "capacitor_ohm": _finite(
            1e6 / (2 * np.pi * converters.kept("frequency", 60) * converters.kept("capacitance")), 0
        ),
        "base_kv": bus_kv,
        "ratio": valve_kv / bus_kv,
        "tap": _finite(hvdc.BRIDGE_VOLTAGE * bridges * valve_kv * draft.bus["vm_pu"][rows] / no_load_kv, 1),
        "tap_min": low,
        "tap_max": high,
        "tap_step": _finite((high - low) / controls.kept("steps"), 0),
    }


def _add_capacitors(draft: Draft, rows: Ints, current: Floats, running: Bools) -> None:
    """Commutation capacitors supply some of their converter's Mvar."""
    table = draft.table("converter")
    mvar = hvdc.capacitor_mvar(current, table["bridges"][rows], table["capacitor_ohm"][rows])
    table["q_mvar"][rows] += mvar
    if (helped := running & (mvar != 0)).any():
        buses, place = np.unique(draft.find(table["bus"][rows[helped]]), return_inverse=True)
        total = draft.bus["fixed_q_mvar"][buses] + sum_by(place, mvar[helped], len(buses))
        text = f"the commutation capacitors of {helped.sum()} converter(s) supply {mvar[helped].sum():.1f} Mvar"
        former = draft.overwrite("bus", "fixed_q_mvar", buses, total)
        draft.notes.append(Reread("commutation_capacitors", text, [former]))
