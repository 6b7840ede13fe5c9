"""A PSS/E RAW file of version 33 from a network. Numbers keep all their digits."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from ...network.model import Network
from ...network.tables import ISOLATED, PQ, REFERENCE
from ...network.validation import find_buses
from ...table import Floats, Ints, some, sum_by
from ..text import writing
from . import layout
from .additions import FIXED_ID

_VERSION = 33
_LARGEST_BUS = 999_997
_NAME_LENGTH = 12
_UNLIMITED = 99999.0  # MW or Mvar
_ID_CHARACTERS = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ"
_IDS = [*map(str, range(1, 100)), *(a + b for a in _ID_CHARACTERS[10:] for b in _ID_CHARACTERS)]


def write_raw(net: Network, path: Path, comment: str) -> list[str]:
    """Write the case with `comment` in its titles, and return what the format cannot hold."""
    writer = _Writer(net)
    sections = {
        "bus": writer.buses(),
        "load": writer.loads(),
        "fixed shunt": writer.fixed_shunts(),
        "generator": writer.generators(),
        "branch": writer.lines(),
        "transformer": writer.transformers(),
        "area": writer.areas(),
        "switched shunt": writer.switched_shunts(),
    }
    # Without quotes, a title cannot pass for a bus.
    titles = [re.sub(r"""[\s'",;\0]+""", " ", title).strip()[:60] for title in (f"Case {net.name}", comment)]
    with writing(path) as file:
        flags = ", ".join(
            str(int(net.branch.rated_by_current[rows].any())) for rows in (~writer.is_line, writer.is_line)
        )
        file.write(f"0, {net.base_mva!r}, {_VERSION}, {flags}, 60 / written by pflow\n{titles[0]}\n{titles[1]}\n")
        for name in layout.sections(_VERSION):
            file.writelines(line + "\n" for line in sections.get(name, ()))
            file.write(f"0 / END OF {name.upper()} DATA\n")
        file.write("Q\n")
    return writer.notes + _not_held(net)


def _records(*columns: Any, where: Any = slice(None)) -> list[str]:
    """A line for each row. Texts come quoted, and a scalar fills its column."""
    cells = [column[where].tolist() for column in np.broadcast_arrays(*columns)]
    return [", ".join(str(cell).removesuffix(".0") for cell in row) for row in zip(*cells, strict=True)]


def _quoted(texts: Iterable[str]) -> Any:
    quoted = []
    for text in texts:
        text = re.sub(r"[\r\n\0]", " ", text[:_NAME_LENGTH])
        quoted.append('"' + text.replace('"', "'") + '"' if "'" in text else f"'{text}'")
    return np.array(quoted, dtype=object)


def _finite(values: Floats, unlimited: float = _UNLIMITED) -> Floats:
    return np.nan_to_num(values, posinf=unlimited, neginf=-unlimited)


class _Writer:
    def __init__(self, net: Network) -> None:
        self.net, bus, branch = net, net.bus, net.branch
        self.notes: list[str] = []
        self.ids = self._bus_numbers()
        self.start, self.end = find_buses(bus.id, branch.from_bus), find_buses(bus.id, branch.to_bus)
        pairs = zip(np.minimum(self.start, self.end).tolist(), np.maximum(self.start, self.end).tolist(), strict=True)
        self.circuits = self._identifiers("circuit", list(pairs), branch.circuit)
        self.ratings = [_finite(rating, 0) for rating in (branch.rate_a_mva, branch.rate_b_mva, branch.rate_c_mva)]
        self.is_line = (branch.tap == 0) & (branch.shift_deg == 0)
        self.is_line[np.concatenate([net.tap_changer.branch, net.phase_shifter.branch]) - 1] = False
        if (np.diff(self.is_line.astype(int)) > 0).any():
            self.notes.append("branch rows change: RAW lists all lines before the transformers")
        if lost := np.count_nonzero(branch.name[self.is_line].astype(bool)) + np.count_nonzero(
            net.gen.name.astype(bool)
        ):
            self.notes.append(f"the names of {lost} line(s) and unit(s) are lost")
        if cut := sum(len(name) > _NAME_LENGTH for name in (*bus.name, *branch.name[~self.is_line], *net.area.name)):
            self.notes.append(f"{cut} name(s) are cut to {_NAME_LENGTH} characters")

    def _bus_numbers(self) -> Ints:
        ids = self.net.bus.id.copy()
        unfit = (ids < 1) | (ids > _LARGEST_BUS)
        if unfit.any():
            taken = set(ids.tolist())
            free = (number for number in count(1) if number not in taken)
            ids[unfit] = [next(free) for _ in range(unfit.sum())]
            changes = [f"{old} to {new}" for old, new in zip(self.net.bus.id[unfit], ids[unfit], strict=True)]
            self.notes.append(f"{len(changes)} bus number(s) outside 1 to {_LARGEST_BUS} change: {some(changes)}")
        return ids

    def _number(self, ids: Ints, none: int = -1) -> Ints:
        """The written numbers of buses; 0 for `none`, and for what is no bus."""
        rows = find_buses(self.net.bus.id, ids)
        return np.where((ids == none) | (rows < 0), 0, self.ids[rows])

    def _identifiers(self, kind: str, places: list[Any], given: Any) -> Any:
        """Identifiers of up to two characters, each used once in its place. Given ones stay if they can."""
        result, used = np.full(len(places), "", dtype=object), set()
        for k, key in enumerate(zip(places, given, strict=True)):
            if 0 < len(key[1]) <= 2 and key not in used:
                result[k] = key[1]
                used.add(key)
        if changed := np.count_nonzero(result != given):
            self.notes.append(f"{changed} {kind} identifier(s) that are too long or repeated are replaced")
        tried: Counter[Any] = Counter()
        for k in np.flatnonzero(result == "").tolist():
            while tried[places[k]] < len(_IDS) - 1 and (places[k], _IDS[tried[places[k]]]) in used:
                tried[places[k]] += 1
            result[k] = _IDS[tried[places[k]]]
            used.add((places[k], result[k]))
        return _quoted(result)

    def buses(self) -> list[str]:
        bus = self.net.bus
        limits = np.minimum(bus.vm_max_pu, 9.999), np.maximum(bus.vm_min_pu, 0)
        high, low = bus.vm_emergency_max_pu, bus.vm_emergency_min_pu
        emergency = np.where(high, np.minimum(high, 9.999), limits[0]), np.where(low, np.maximum(low, 0), limits[1])
        bare = (bus.type == REFERENCE) & ~np.isin(bus.id, self.net.gen.bus)  # studies solve it as PQ
        place = bus.base_kv, np.where(bare, PQ, bus.type), bus.area, bus.zone, np.maximum(bus.owner, 1)
        return _records(self.ids, _quoted(bus.name), *place, bus.vm_pu, bus.va_deg, *limits, *emergency)

    def loads(self) -> Iterator[str]:
        bus = self.net.bus
        parts = bus.load_p_mw, bus.load_q_mvar, bus.load_current_p_mw, bus.load_current_q_mvar
        loads = (*parts, bus.load_admittance_p_mw, 0 - bus.load_admittance_q_mvar)
        yield from _records(self.ids, "'1'", 1, bus.area, bus.zone, *loads, 1, 1, 0, where=np.any(loads, axis=0))
        fixed = 0 - bus.fixed_p_mw, 0 - bus.fixed_q_mvar
        chosen, head = np.any(fixed, axis=0), (self.ids, f"'{FIXED_ID}'", 1, bus.area, bus.zone)
        yield from _records(*head, *fixed, 0, 0, 0, 0, 1, 0, 0, where=chosen)
        if chosen.any():
            self.notes.append(
                f"the fixed injections of {chosen.sum()} bus(es) become unscalable loads ({fixed[0].sum():.1f} MW)"
            )

    def fixed_shunts(self) -> Iterator[str]:
        """A switched shunt's bus keeps as fixed only what lies outside the reach of its blocks."""
        net, bus, branch = self.net, self.net.bus, self.net.branch
        b = bus.shunt_b_mvar.copy()
        b[find_buses(bus.id, net.switched_shunt.bus)] = self._unswitched()
        yield from _records(self.ids, "'1'", 1, bus.shunt_g_mw, b, where=(bus.shunt_g_mw != 0) | (b != 0))

        # A transformer has a shunt only at its first bus.
        far = (branch.g_to_pu + 1j * (branch.b_to_pu + branch.b_pu / 2)) * ~self.is_line * net.base_mva
        used = branch.in_service & (bus.type[self.start] != ISOLATED) & (bus.type[self.end] != ISOLATED)
        g, b = (sum_by(self.end, part * used, len(bus)) for part in (far.real, far.imag))
        yield from _records(self.ids, "'T'", 1, g, b, where=(g != 0) | (b != 0))
        if far.any():
            self.notes.append(
                f"the charging and shunts at the second bus of {np.count_nonzero(far)} transformer(s) become bus "
                "shunts, which stay in an outage, or are lost if the transformer is out of service"
            )

    def _unswitched(self) -> Floats:
        shunts = self.net.switched_shunt
        return np.clip(0, shunts.b_min_mvar, shunts.b_max_mvar)

    def switched_shunts(self) -> list[str]:
        shunts, fixed = self.net.switched_shunt, self._unswitched()
        present = self.net.bus.shunt_b_mvar[find_buses(self.net.bus.id, shunts.bus)] - fixed
        wanted = np.where(shunts.vm_set_pu > 0, shunts.vm_set_pu, 1)
        band = wanted + shunts.vm_band_pu / 2, wanted - shunts.vm_band_pu / 2
        low, high = _finite(shunts.b_min_mvar - fixed), _finite(shunts.b_max_mvar - fixed)
        # PSS/E stops at the first empty block.
        blocks = 1, np.where(low < 0, low, high), ((low < 0) & (high > 0)).astype(int), np.where(low < 0, high, 0)
        held = self._number(shunts.regulated_bus, 0)
        return _records(self._number(shunts.bus), 2, 0, 1, *band, held, 100, "''", present, *blocks)

    def generators(self) -> list[str]:
        gen = self.net.gen
        base = np.where(np.isfinite(gen.base_mva) & (gen.base_mva > 0), gen.base_mva, self.net.base_mva)
        return _records(
            *(self._number(gen.bus), self._identifiers("unit", gen.bus.tolist(), gen.unit_id), gen.p_mw, gen.q_mvar),
            *(_finite(gen.q_max_mvar), _finite(gen.q_min_mvar), gen.vm_set_pu, self._number(gen.regulated_bus, 0)),
            *(base, 0, 1, 0, 0, 1, gen.in_service.astype(int), 100, _finite(gen.p_max_mw), _finite(gen.p_min_mw), 1, 1),
        )

    def lines(self) -> list[str]:
        branch = self.net.branch
        return _records(
            *(self.ids[self.start], self.ids[self.end], self.circuits, branch.r_pu, branch.x_pu, branch.b_pu),
            *(*self.ratings, branch.g_from_pu, branch.b_from_pu, branch.g_to_pu, branch.b_to_pu),
            *(branch.in_service.astype(int), 1, 0, 1, 1),
            where=self.is_line,
        )

    def transformers(self) -> Iterator[str]:
        branch, chosen = self.net.branch, ~self.is_line
        tap = np.where(branch.tap > 0, branch.tap, 1)
        near = branch.g_from_pu, branch.b_from_pu + branch.b_pu / 2 / tap**2
        ends, state = (self.ids[self.start], self.ids[self.end]), (_quoted(branch.name), branch.in_service.astype(int))
        heads = _records(*ends, 0, self.circuits, 1, 1, 1, *near, 2, *state, 1, 1, where=chosen)
        impedances = _records(branch.r_pu, branch.x_pu, self.net.base_mva, where=chosen)
        windings = _records(tap, 0, branch.shift_deg, *self.ratings, *self._controls(), 0, 0, 0, 0, where=chosen)
        for record in zip(heads, impedances, windings, strict=True):
            yield from (*record, "1, 0")

    def _controls(self) -> Floats:
        """COD, CONT, RMA, RMI, VMA, VMI and NTP of every branch."""
        taps, shifters = self.net.tap_changer, self.net.phase_shifter
        table = np.tile([0, 0, 1.1, 0.9, 1.1, 0.9, 33], (len(self.net.branch), 1))
        band = taps.vm_set_pu + taps.vm_band_pu / 2, taps.vm_set_pu - taps.vm_band_pu / 2
        # A negative bus lies on the side of the tap.
        side = np.where(taps.bus == self.net.branch.from_bus[taps.branch - 1], -1, 1)
        positions = np.where(taps.positions > 1, taps.positions, 33)
        columns = 1, side * self._number(taps.bus, 0), taps.tap_max, taps.tap_min, *band, positions
        table[taps.branch - 1] = np.column_stack(np.broadcast_arrays(*columns))
        shifts = 3, 0, shifters.shift_max_deg, shifters.shift_min_deg, shifters.p_set_mw, shifters.p_set_mw, 33
        table[shifters.branch - 1] = np.column_stack(np.broadcast_arrays(*shifts))
        return table.T

    def areas(self) -> list[str]:
        area = self.net.area
        chosen = area.id > 0  # a record that starts with 0 would end the section
        return _records(area.id, self._number(area.slack_bus, 0), area.export_mw, 10, _quoted(area.name), where=chosen)


def _not_held(net: Network) -> list[str]:
    gen, branch = net.gen, net.branch
    unit_data = [values for name, values in gen.columns().items() if name.startswith(("pc", "qc", "ramp", "partic"))]
    angles = (branch.angle_min_deg > -360) & (branch.angle_min_deg != 0)
    angles |= (branch.angle_max_deg < 360) & (branch.angle_max_deg != 0)
    counts = {
        "the cost curves of {} unit(s) are lost": len(net.cost_p),
        "the capability curves, ramps or participation of {} unit(s) are lost": np.any(unit_data, axis=0).sum(),
        "the fuel or technology of {} unit(s) is lost": np.count_nonzero((gen.fuel + gen.technology).astype(bool)),
        "the angle limits of {} branch(es) are lost": angles.sum(),
        "{} tap changer(s) on phase shifters are lost": np.isin(net.tap_changer.branch, net.phase_shifter.branch).sum(),
        "{} unit(s) stand on PQ buses, where PSS/E may not run them": np.count_nonzero(
            gen.in_service & (net.bus.type[find_buses(net.bus.id, gen.bus)] == PQ)
        ),
        "{} branch(es) have zero impedance, for which PSS/E wants X = 0.0001": np.count_nonzero(
            (branch.r_pu == 0) & (branch.x_pu == 0)
        ),
    }
    notes = [text.format(number) for text, number in counts.items() if number]
    return notes + [f"these fields are lost: {some(list(net.extra))}"] * bool(net.extra)
