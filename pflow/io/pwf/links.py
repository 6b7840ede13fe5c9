"""HVDC links as fixed injections. The converters' taps are taken to hold their specified angles."""

import numpy as np

from ...network.tables import ISOLATED
from ...table import Ints, sum_by
from .. import hvdc
from ..draft import Draft
from .sections import PwfFile, Section


def _find(records: Section, field: str, among: Section) -> Ints:
    """The record of `among` whose number each record gives in `field`."""
    known = {number: row for row, number in enumerate(among.whole("number", None).tolist())}
    wanted = records.whole(field, 1)
    rows = np.array([known.get(number, -1) for number in wanted.tolist()], dtype=np.int64)
    records.refuse(rows < 0, lambda k: f"{field} is {wanted[k]}, which is not in {among.kind}")
    return rows


def add_links(draft: Draft, file: PwfFile) -> None:
    """Add each link that is on, and has one rectifier, one inverter and one line."""
    links, buses, lines, converters, controls = map(file.records, ("DELO", "DCBA", "DCLI", "DCNV", "DCCV"))
    link_of_bus, dc_bus = _find(buses, "link", links), _find(converters, "DC bus", buses)
    link, link_of_line = link_of_bus[dc_bus], link_of_bus[_find(lines, "from bus", buses)]
    controls, rows = controls.take(_find(converters, "number", controls)), draft.rows(converters, "AC bus")
    rectifies, ordered = converters.letter("mode") == "R", controls.letter("slack") != "F"

    def count(which: np.ndarray) -> np.ndarray:
        return sum_by(link, which, len(links))

    on = links.on() & (count(draft.bus["type"][rows] == ISOLATED) == 0)
    plain = (count(rectifies) == 1) & (count(~rectifies) == 1) & (count(ordered) == 1)
    plain &= np.bincount(link_of_line, minlength=len(links)) <= 1
    if not on.all():
        draft.notes.append(f"{np.count_nonzero(~on)} HVDC link(s) out of service are left out")
    if (odd := on & ~plain).any():
        power = controls.number("target")[odd[link] & rectifies & (controls.letter("control") != "C")].sum()
        draft.warn(
            f"{odd.sum()} HVDC link(s) that are not one line between two converters are left out: {power:.1f} MW"
        )
    if not (on & plain).any():
        return

    # The reference DC bus holds its voltage, and the converter that is not the slack holds its MW or amperes.
    stored, is_reference = np.abs(buses.number("kV"))[dc_bus], buses.whole("type")[dc_bus] == 1
    held = np.where(count(is_reference) == 1, count(is_reference * stored), 0)
    held = np.where(held > 0, held, links.number("kV"))
    line = sum_by(link_of_line, lines.number("R"), len(links))
    # Each converter's voltage is held + offset·I.
    offset = line[link] * (rectifies.astype(float) - (count(is_reference & rectifies) > 0)[link])
    target = np.abs(controls.number("target"))
    by_power = hvdc.current_for(target, held[link], offset)
    current = count(np.where(ordered, np.where(controls.letter("control") == "C", target / 1000, by_power), 0))[link]
    voltage = held[link] + offset * current

    reactance = converters.number("Xc") / 100 * converters.number("valve kV") ** 2 / converters.number("MVA")
    resistance = hvdc.BRIDGE_RESISTANCE * converters.number("bridges", 1) * reactance
    q = hvdc.reactive_demand(voltage, current, resistance, np.deg2rad(controls.number("angle")))
    power, used = np.where(rectifies, 1, -1) * voltage * current + 1j * q, (on & plain)[link]
    converters.refuse(used & ~(np.isfinite(power) & (voltage > 0)), "these data give the converter no operating point")
    draft.add_power("fixed", rows[used], -power[used])
    sent, received = power.real[used & rectifies].sum(), -power.real[used & ~rectifies].sum()
    draft.warn(hvdc.links_note(np.count_nonzero(on & plain), "HVDC link", sent, received))
    if number := np.count_nonzero(used & (converters.number("capacitance") > 0)):
        draft.notes.append(
            f"the commutation capacitors of {number} converter(s) are ignored, which overstates their Mvar"
        )
