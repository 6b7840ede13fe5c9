"""The records of HVDC lines and FACTS devices.

A device gets a record only if reading that record gives its MW. The others are left among the fixed injections.
Other programs give a running device other powers than pflow, each by its own model. So unless it is to be `live`, its
record is blocked, and a load stands for it.
"""

import numpy as np

from ...errors import InputError
from ...network.equipment_tables import Converters, Links, StaticVarCompensators
from ...network.tables import ISOLATED
from ...network.totals import beyond, contribution
from ...network.validation import find_buses
from ...table import Complexes, Texts, some, sum_by
from . import additions, dc_lines, layout
from .devices import series_power
from .output import NAME_LENGTH, VERSION, RawOutput, finite, quoted, record, records
from .sections import Fields
from .tokens import split

_SAME_MW = 1e-9
_SECTIONS = {"lcc": ("two-terminal DC", "DC converter"), "vsc": ("VSC DC line", "VSC converter")}


class DeviceWriter:
    """`sections` holds the records. A bus gets `blocked` MVA from devices that only pflow runs, and `fixed` more."""

    def __init__(self, out: RawOutput, live: bool) -> None:
        self.out, self.net, self.live, net = out, out.net, live, out.net
        self.sections: dict[str, list[str]] = {"two-terminal DC": [], "VSC DC line": [], "FACTS device": []}
        svc, link = net.svc, net.link
        self._statcoms = (svc.kind == "statcom") & (svc.gen == 0) & (svc.vm_set_pu > 0) & (svc.slope_pu_per_mvar == 0)
        self._statcoms &= (svc.q_min_mvar == -svc.q_max_mvar) & (svc.q_max_mvar > 0)
        self._alone = self._statcoms.copy()  # those that are no part of a series device
        names = out.labels("link", link.kind.tolist(), link.name, NAME_LENGTH)
        written = np.array([self._add_link(row, name) for row, name in enumerate(names)], dtype=bool)
        out.labelled("link", names[written], written)
        self._add_statcoms(names[written & (link.kind == "series")])

        lost = [*link.id[~written], *svc.id[~self._statcoms]]
        text = f"{{}} link(s) and SVC(s) that no record can hold keep only their injections: {some(lost, 3)}"
        out.note("devices_lost", len(lost), text)
        idle = written & ~link.in_service & (link.kind == "hvdc")
        idle &= sum_by(net.converter.link - 1, net.converter.p_mw != 0, len(link)) > 0
        out.note("blocked_links", idle.sum(), "{} HVDC link(s) out of service keep their settings, but not their MW")
        parts, recorded = [], []
        for total in ("fixed_p_mw", "fixed_q_mvar"):
            held, size = np.zeros((2, len(net.bus)))
            for table, chosen in (("converter", written[net.converter.link - 1]), ("svc", self._statcoms)):
                bus, _, totals = contribution(net, table)
                values = chosen * totals.get(total, 0.0)
                held, size = held + sum_by(bus, values, len(held)), size + sum_by(bus, np.abs(values), len(held))
            recorded.append(held)
            parts.append(beyond(getattr(net.bus, total), held, size))
        self.fixed: Complexes = parts[0] + 1j * parts[1]
        self.blocked: Complexes = (recorded[0] + 1j * recorded[1]) * (not live)
        count = np.sum(written & link.in_service) + np.sum(self._alone & svc.in_service)
        text = (
            "other programs see {} link(s) and STATCOM(s) as blocked, and their power as loads with the identifier DC; "
            "live_devices leaves them running"
        )
        out.note("devices_blocked", count * (not live), text)

    def _blocked(self, line: str, section: str, field: str) -> str:
        """A device's first line, with 0 in the field that says whether it runs."""
        cells, place = split(line), layout.fields(section, VERSION).index(field)
        if self.live or cells[place] == "0":
            return line
        mode, cells[place] = int(cells[place]), "0"
        return ", ".join(cells) + additions.comment(**{field: additions.instead(0, mode)})

    def _add_link(self, row: int, name: str) -> bool:
        link, ends = self.net.link.take([row]), self.net.converter.take(self.net.converter.link == row + 1)
        if len(ends) != 2 or link.kind[0] == "multi_terminal" or ends.gen.any() or ends.kind[0] != ends.kind[1]:
            return False
        cut = self.net.bus.type[find_buses(self.net.bus.id, ends.bus)] == ISOLATED
        if link.in_service[0] and (cut.any() or not ends.in_service.all()):
            return False
        with np.errstate(all="ignore"):
            return self._add_series(link, ends, name) if link.kind[0] == "series" else self._add_hvdc(link, ends, name)

    def _add_hvdc(self, link: Links, ends: Converters, name: str) -> bool:
        lcc = ends.kind[0] == "lcc"
        if np.count_nonzero(ends.dc_set_kv) != 1 or (lcc and not (ends.base_kv.all() and ends.bridges.all())):
            return False
        ends = ends.take([1, 0]) if lcc and ends.dc_set_kv[0] else ends  # the rectifier comes first
        head, lines = (self._lcc_records if lcc else self._vsc_records)(link, ends, quoted([name])[0])
        section, converter = _SECTIONS[ends.kind[0]]
        if link.in_service[0]:
            links, converters = (
                Fields(section, [(1, head)], VERSION),
                Fields(converter, list(enumerate(lines)), VERSION),
            )
            vm = self.net.bus.vm_pu[find_buses(self.net.bus.id, ends.bus)]
            try:
                read = (
                    dc_lines.two_terminal_power(links, converters, vm) if lcc else dc_lines.vsc_power(links, converters)
                )
            except InputError:
                return False
            if not np.abs(ends.p_mw - read.real).max() < _SAME_MW:
                return False
            lines = [line + _extra(mvar) for line, mvar in zip(lines, ends.q_mvar - read.imag, strict=True)]
        self.sections[section] += [self._blocked(head, section, "MDC"), *lines]
        return True

    def _lcc_records(self, link: Links, ends: Converters, name: str) -> tuple[str, list[str]]:
        by_current = ends.control[0] == "current"
        order = 1000 * ends.current_set_ka[0] if by_current else 0 - (ends.p_set_mw[0] or ends.p_set_mw[1])
        head = record(
            *(name, link.in_service[0] * (1 + by_current), link.r_ohm[0], order, ends.dc_set_kv[1]),
            *(link.mode_switch_kv[0], link.compounding_ohm[0], link.current_margin_pu[0], "'I'", 0, 20, 1),
        )
        columns = (getattr(ends, column) for column in dc_lines.LCC_FIELDS)
        return head, records(self.out.number(ends.bus), *columns, 0, 0, 0, "'1'", ends.capacitor_ohm)

    def _vsc_records(self, link: Links, ends: Converters, name: str) -> tuple[str, list[str]]:
        holds_dc, holds_ac, size = ends.dc_set_kv != 0, ends.vm_set_pu > 0, np.hypot(ends.p_mw, ends.q_mvar)
        factor = np.where(size > 0, np.copysign(ends.p_mw / size, ends.p_mw * ends.q_mvar + 0), 1)
        lines = records(
            *(self.out.number(ends.bus), ends.in_service * (2 - holds_dc), 2 - holds_ac),
            *(np.where(holds_dc, ends.dc_set_kv, ends.p_set_mw), np.where(holds_ac, ends.vm_set_pu, factor)),
            *(1000 * ends.loss_mw, ends.loss_mw_per_ka, 1000 * ends.loss_min_mw, ends.rating_mva, 0, 1),
            *(
                finite(ends.q_max_mvar),
                finite(ends.q_min_mvar),
                self.out.number(ends.regulated_bus, 0),
                ends.q_share_pct,
            ),
        )
        return record(name, int(link.in_service[0]), link.r_ohm[0], 1, 1), lines

    def _add_series(self, link: Links, ends: Converters, name: str) -> bool:
        """A STATCOM of the same name at the first bus is the device's shunt element."""
        bus, svc, on = self.net.bus, self.net.svc, link.in_service[0]
        if abs(ends.p_mw.sum()) > _SAME_MW or ends.bus[0] == ends.bus[1]:
            return False
        rows, flow = find_buses(bus.id, ends.bus), ends.p_mw[1:] + 1j * ends.q_mvar[1:]
        v = bus.vm_pu[rows] * np.exp(1j * np.deg2rad(bus.va_deg[rows]))
        read = series_power(flow, v.astype(complex)[None])
        own = np.flatnonzero(self._alone & (svc.name == name) & (svc.bus == ends.bus[0]) & (svc.in_service == on))[:1]
        self._alone[own] = False
        shunt = (
            svc.take(own)
            if len(own)
            else StaticVarCompensators(bus=ends.bus[0], vm_set_pu=1, q_max_mvar=0, in_service=on)
        )
        self._add_facts(
            name, shunt, self.out.number(ends.bus)[1], flow[0], extra_mvar=_rounded(ends.q_mvar[0] - read[0, 0].imag)
        )
        return True

    def _add_statcoms(self, taken: Texts) -> None:
        rows = np.flatnonzero(self._alone)
        given = np.concatenate([taken, self.net.svc.name[rows]])
        names = self.out.labels("FACTS device", [0] * len(given), given, NAME_LENGTH)[len(taken) :]
        self.out.labelled("svc", names, rows)
        for row, name in zip(rows, names, strict=True):
            self._add_facts(name, self.net.svc.take([row]), 0, 0j)

    def _add_facts(self, name: str, shunt: StaticVarCompensators, end: int, flow: complex, **added: float) -> None:
        line = record(
            *(quoted([name])[0], self.out.number(shunt.bus)[0], end, int(shunt.in_service[0]), flow.real, flow.imag),
            *(shunt.vm_set_pu[0], finite(shunt.q_max_mvar)[0], 9999, 0.9, 1.1, 1, 0, 0.05, shunt.q_share_pct[0]),
            *(1, 0, 0, 0, self.out.number(shunt.regulated_bus, 0)[0], "''"),
        )
        line = self._blocked(line, "FACTS device", "MODE")
        self.sections["FACTS device"].append(line + additions.comment(shunt_mvar=shunt.q_mvar[0], **added))


def _rounded(mvar: float) -> float:
    return mvar if abs(mvar) > 1e-12 else 0


def _extra(mvar: float) -> str:
    return additions.comment(extra_mvar=_rounded(mvar))
