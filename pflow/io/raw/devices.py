"""HVDC links, FACTS devices and induction machines, each frozen at the operating point that the file describes.

A RAW file does not store the Mvar of a device that holds a voltage. If its voltages are a solution, they tell it.
"""

from typing import Any

import numpy as np

from ...network.tables import ISOLATED
from ...table import Bools, Complexes, Ints, sum_by
from .. import hvdc
from ..draft import Draft
from .sections import Fields, RawFile

_TIE_PU = 1e-4  # PSS/E gives both ends of a smaller impedance one voltage
_SOLVED = 0.01  # the most that stored voltages may leave unbalanced, as a share of the generation
_TYPICAL_Q = 0.5  # Mvar a MW, of a converter or a motor about which nothing better is known


def add_devices(draft: Draft, file: RawFile) -> None:
    """Add every device that is in service. The AC network must be complete."""
    unknown = _Unknowns(draft)
    _add_two_terminal(draft, file.records("two-terminal DC"), file.records("DC converter"), unknown)
    _add_vsc(draft, file.records("VSC DC line"), file.records("VSC converter"), unknown)
    _add_multi_terminal(draft, file.records("multi-terminal DC"), file.records("multi-terminal converter"), unknown)
    _add_facts(draft, file.records("FACTS device"), unknown)
    _add_machines(draft, file.records("induction machine"), unknown)
    unknown.settle()


class _Unknowns:
    """Devices whose power is an estimate, with the range in which the stored voltages may correct it."""

    def __init__(self, draft: Draft) -> None:
        self.draft = draft
        self.parts: list[tuple[str, Ints, Any, Any]] = []

    def add(self, part: str, rows: Ints, low: Any, high: Any) -> None:
        """The devices at these buses may supply from `low` to `high` more P + jQ than they do now."""
        if len(rows):
            self.parts.append((part, rows, low, high))

    def settle(self) -> None:
        if not self.parts:
            return
        draft, rows = self.draft, np.concatenate([part[1] for part in self.parts])
        group, missing = _imbalance(draft)
        elsewhere = np.abs(np.delete(missing.real, group[rows])).sum()
        if not elsewhere < _SOLVED * np.abs(draft.gen["p_mw"][draft.gen["in_service"]]).sum():
            draft.warn(
                f"the file stores no Mvar for {len(rows)} of these devices, and its voltages are no solution: those "
                "that hold a voltage supply none, and the others draw an estimate"
            )
            return
        for part, buses, low, high in self.parts:
            for k, row in enumerate(buses):
                lack = missing[group[row]]
                p, q = np.clip(lack.real, low[k].real, high[k].real), np.clip(lack.imag, low[k].imag, high[k].imag)
                missing[group[row]] -= p + 1j * q
                draft.bus[f"{part}_p_mw"][row] += p if part == "fixed" else -p
                draft.bus[f"{part}_q_mvar"][row] += q if part == "fixed" else -q
        draft.notes.append(f"{len(rows)} of these devices take the Mvar and losses that balance the stored voltages")


def _imbalance(draft: Draft) -> tuple[Ints, Complexes]:
    """Each bus's group of tied buses, and the MVA that each group lacks at the stored voltages."""
    from scipy.sparse import coo_array, csgraph

    bus, branch, gen, size = draft.bus, draft.branch, draft.gen, len(draft.bus["id"])
    vm, live = bus["vm_pu"], bus["type"] != ISOLATED
    v, lack = _voltages(draft), np.zeros(size, dtype=complex)
    for part, weight in (("load", 1), ("load_current", vm), ("load_admittance", vm**2), ("fixed", -1)):
        lack += weight * (bus[f"{part}_p_mw"] + 1j * bus[f"{part}_q_mvar"])
    lack += vm**2 * (bus["shunt_g_mw"] - 1j * bus["shunt_b_mvar"])
    np.add.at(lack, draft.find(gen["bus"]), -(gen["p_mw"] + 1j * gen["q_mvar"]) * gen["in_service"])
    start, end = draft.find(branch["from_bus"]), draft.find(branch["to_bus"])
    rows = np.flatnonzero(branch["in_service"] & live[start] & live[end])
    start, end, (yff, yft, ytf, ytt) = start[rows], end[rows], draft.two_ports(rows)
    np.add.at(lack, start, v[start] * (yff * v[start] + yft * v[end]).conj())
    np.add.at(lack, end, v[end] * (ytf * v[start] + ytt * v[end]).conj())
    tie = np.hypot(branch["r_pu"], branch["x_pu"])[rows] <= _TIE_PU
    count, group = csgraph.connected_components(coo_array((tie[tie], (start[tie], end[tie])), (size, size)), False)
    return group, sum_by(group, lack.real * live, count) + 1j * sum_by(group, lack.imag * live, count)


def _voltages(draft: Draft) -> Complexes:
    return draft.bus["vm_pu"] * np.exp(1j * np.deg2rad(draft.bus["va_deg"]))


def _running(draft: Draft, links: Fields, ends: Fields, field: str, on: Bools) -> tuple[Fields, Fields, Ints]:
    """The links that are on and have both their buses, their converters in pairs, and those converters' bus rows."""
    rows = draft.rows(ends, field)
    on = on & (draft.bus["type"][rows] != ISOLATED).reshape(-1, 2).all(axis=1)
    if not on.all():
        draft.notes.append(f"{np.count_nonzero(~on)} {links.kind} record(s) out of service are left out")
    return links.take(on), ends.take(np.repeat(on, 2)), rows[np.repeat(on, 2)]


def _add_two_terminal(draft: Draft, links: Fields, ends: Fields, unknown: _Unknowns) -> None:
    links, ends, rows = _running(draft, links, ends, "IP", links.code("MDC", (0, 1, 2), 0) != 0)
    if not len(links):
        return
    # VSCHD is held at RCOMP ohms from the inverter. SETVL is amperes, or MW: at the inverter if it is negative.
    order, held, line, compound = (links.number(field) for field in ("SETVL", "VSCHD", "RDC", "RCOMP"))
    by_power = hvdc.current_for(np.abs(order), held, np.where(order > 0, line, 0) - compound)
    current = np.where(links.whole("MDC") == 1, by_power, np.abs(order) / 1000)
    voltage = np.column_stack([held + (line - compound) * current, held - compound * current])
    links.refuse(~(voltage.min(axis=1) > 0), "the line cannot carry SETVL at the voltage VSCHD")

    current, drawn, bridges = np.repeat(current, 2), np.tile([1, -1], len(links)), ends.number("NB", 1)
    voltage = voltage.ravel() + drawn * 2 * bridges * ends.number("RC") * current  # behind the transformer's losses
    resistance = hvdc.BRIDGE_RESISTANCE * bridges * ends.number("XC")
    valve_kv = draft.bus["vm_pu"][rows] * ends.number("EBAS") * ends.number("TR", 1) / ends.number("TAP", 1)
    cosine = (voltage + resistance * current) / (hvdc.BRIDGE_VOLTAGE * bridges * valve_kv)
    least = np.deg2rad(ends.number("ANMN"))
    angle = np.clip(np.arccos(np.minimum(cosine, 1)), least, np.maximum(least, np.deg2rad(ends.number("ANMX", 90))))
    power = drawn * voltage * current + 1j * hvdc.reactive_demand(voltage, current, resistance, angle)
    ends.refuse(~np.isfinite(power), "these data give the converter no operating point")
    draft.add_power("fixed", rows, -power)
    helped = ends.number("XCAP") > 0  # commutation capacitors supply some of the Mvar
    unknown.add("fixed", rows[helped], np.zeros(helped.sum()), 1j * power.imag[helped])
    draft.warn(hvdc.links_note(len(links), "two-terminal HVDC link", power.real[::2].sum(), -power.real[1::2].sum()))


def _add_vsc(draft: Draft, links: Fields, ends: Fields, unknown: _Unknowns) -> None:
    both = (ends.code("TYPE", (0, 1, 2), 0) != 0).reshape(-1, 2).all(axis=1)
    links, ends, rows = _running(draft, links, ends, "IBUS", (links.whole("MDC", 1) != 0) & both)
    if not len(links):
        return
    # One end holds the DC voltage (type 1), and the other the MW that it feeds into its AC bus.
    kinds = ends.whole("TYPE").reshape(-1, 2)
    links.refuse(kinds.sum(axis=1) != 3, "one converter must hold the DC voltage, and the other the power")
    slack, ordered = np.flatnonzero(kinds == 1), np.flatnonzero(kinds == 2)
    setting, line = ends.number("DCSET"), links.number("RDC")
    constant, linear, least = ends.number("ALOSS") / 1000, ends.number("BLOSS"), ends.number("MINLOSS") / 1000
    current = np.zeros(len(links))
    for _ in range(3):  # the losses hardly depend on the current
        loss = np.maximum(constant + linear * np.abs(np.repeat(current, 2)), least)
        current = hvdc.current_for(setting[ordered] + loss[ordered], setting[slack], -line)
    links.refuse(~np.isfinite(current), "the line cannot carry the power DCSET at the voltage DCSET")
    p = setting.copy()
    p[slack] = -setting[slack] * current - loss[slack]
    holds, factor = ends.whole("MODE", 1) == 1, ends.number("ACSET", 1)
    ends.refuse(~holds & ((factor == 0) | (np.abs(factor) > 1)), "ACSET is not a power factor")
    draft.add_power("fixed", rows, p + 1j * np.where(holds, 0, p * np.sqrt(1 - factor**2) / factor))
    unknown.add("fixed", rows[holds], 1j * ends.number("MINQ", -9999)[holds], 1j * ends.number("MAXQ", 9999)[holds])
    draft.warn(hvdc.links_note(len(links), "VSC HVDC link", -p[p < 0].sum(), p[p > 0].sum()))


def _add_multi_terminal(draft: Draft, links: Fields, ends: Fields, unknown: _Unknowns) -> None:
    link, mode = np.repeat(np.arange(len(links)), links.whole("NCONV")), links.code("MDC", (0, 1, 2), 0)
    if not mode.all():
        draft.notes.append(f"{np.count_nonzero(mode == 0)} {links.kind} record(s) out of service are left out")
    ends, link = ends.take(mode[link] != 0), link[mode[link] != 0]
    if not len(ends):
        return
    # SETVL is kV where a converter holds its pole's voltage; elsewhere it is MW or amperes, positive at a rectifier.
    rows, setting = draft.rows(ends, "IB"), ends.number("SETVL")
    ids = draft.bus["id"][rows]
    holds = (ids == links.whole("VCONV")[link]) | (ids == links.whole("VCONVN")[link])
    holders = sum_by(link, holds, len(links))
    links.refuse((mode != 0) & (holders == 0), "no converter stands at the bus VCONV")
    kv = (sum_by(link, holds * np.abs(setting), len(links)) / holders)[link]
    drawn = np.where(holds, 0, setting * np.where(mode[link] == 2, kv / 1000, 1))
    drawn = np.where(holds, -(sum_by(link, drawn, len(links)) / holders)[link], drawn)
    size = np.abs(drawn)
    draft.add_power("fixed", rows, -drawn - 1j * _TYPICAL_Q * size)
    unknown.add("fixed", rows, size * (1j * (_TYPICAL_Q - 2) - 0.5 * holds), 1j * _TYPICAL_Q * size)
    total = size.sum() / 2
    draft.warn(hvdc.links_note(np.count_nonzero(mode), "multi-terminal HVDC link", total, total) + " less losses")


def _add_facts(draft: Draft, facts: Fields, unknown: _Unknowns) -> None:
    facts.number("TRMX")  # text here shows that a switched shunt stands in the wrong section
    on = facts.code("MODE", range(9), 1) != 0
    if not on.all():
        draft.notes.append(f"{np.count_nonzero(~on)} {facts.kind}(s) out of service are left out")
    facts = facts.take(on)
    if not len(facts):
        return
    size = np.abs(facts.number("SHMX", 9999)) * (facts.whole("MODE", 1) < 5)  # interline controllers have no shunt
    rows = draft.rows(facts, "I")
    size *= draft.bus["vm_pu"][rows]
    unknown.add("fixed", rows[size > 0], -1j * size[size > 0], 1j * size[size > 0])

    series = facts.take(facts.whole("J") != 0)
    start, end, mode = draft.rows(series, "I"), draft.rows(series, "J"), series.whole("MODE", 1)
    holds_flow, v = np.isin(mode, (1, 5, 6)), _voltages(draft)
    flow = np.where(holds_flow, series.number("PDES") + 1j * series.number("QDES"), 0)
    draft.add_power("fixed", end, flow)
    draft.add_power("fixed", start, -flow.real - 1j * np.nan_to_num(flow * v[start] / v[end]).imag)
    # The others are bypassed (2), hold an impedance (3), or insert a voltage, of which only the reactance is kept.
    draft.add(
        "branch",
        series.lines,
        ~holds_flow,
        from_bus=draft.bus["id"][start],
        to_bus=draft.bus["id"][end],
        name=series.text("NAME"),
        r_pu=(mode == 3) * series.number("SET1"),
        x_pu=np.where(mode == 3, series.number("SET2"), (mode != 2) * series.number("LINX", 0.05)),
    )
    draft.warn(
        f"{len(facts)} FACTS device(s) stay at their stored setting: {holds_flow.sum()} series element(s) became "
        f"fixed injections that pass {np.abs(flow.real).sum():.1f} MW, and {(~holds_flow).sum()} became branches"
    )


def _add_machines(draft: Draft, machines: Fields, unknown: _Unknowns) -> None:
    on, p = machines.whole("STAT", 1) != 0, machines.number("PSET")
    if not on.all():
        draft.notes.append(f"{(~on).sum()} {machines.kind}(s) out of service are left out: {p[~on].sum():.1f} MW")
    if on.any():
        rows, p = draft.rows(machines, "I")[on], p[on]
        guess = _TYPICAL_Q * np.abs(p)
        draft.add_power("load", rows, p + 1j * guess)
        most = np.maximum(machines.number("MBASE", draft.base_mva)[on], 2 * guess)
        unknown.add("load", rows, 1j * (guess - most) - 0.1 * np.abs(p), 1j * guess)
        draft.warn(f"{len(p)} induction machine(s) became constant-power loads of {p.sum():.1f} MW plus losses")
