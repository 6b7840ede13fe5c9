"""A network from a PSS/E RAW file."""

import numpy as np

from ...network.tables import PQ, REFERENCE
from ...table import Bools, Complexes, some
from ..draft import Draft, Reading
from .devices import add_devices
from .sections import Fields, RawFile
from .transformers import add_transformers

FIXED_ID = "FX"  # marks the unscalable loads by which the writer gives fixed injections
_VOLTAGE_MODES = (1, 2)  # of a switched shunt


def read_raw(text: str, name: str) -> Reading:
    """Read a file of version 30 to 35."""
    file = RawFile(text)
    draft = Draft(file.base_mva)
    draft.notes += file.notes
    _add_buses(draft, file.records("bus"))
    _add_loads(draft, file.records("load"))
    _add_shunts(draft, file.records("fixed shunt"), file.records("switched shunt"))
    _add_generators(draft, file.records("generator"))
    _add_swing_units(draft)
    _add_branches(draft, file.records("branch"))
    _add_branches(draft, file.records("switching device"))
    add_transformers(draft, file)
    add_devices(draft, file)
    area = file.records("area")
    columns = {"slack_bus": area.whole("ISW"), "export_mw": area.number("PDES"), "name": area.text("ARNAME")}
    draft.add("area", area.lines, id=area.whole("I", None), **columns)
    _note_skipped(draft, file)
    return draft.finish(name)


def _pair(records: Fields, real: str, imaginary: str) -> Complexes:
    return records.number(real) + 1j * records.number(imaginary)


def _add_buses(draft: Draft, bus: Fields) -> None:
    high, low = bus.number("NVHI", 1.1), bus.number("NVLO", 0.9)
    unset = (high == 0) & (low == 0)
    draft.add(
        "bus",
        bus.lines,
        id=bus.whole("I", None),
        name=bus.text("NAME"),
        base_kv=bus.number("BASKV"),
        type=np.abs(bus.whole("IDE", PQ)),  # -2 is a PV bus at a limit
        shunt_g_mw=bus.number("GL"),
        shunt_b_mvar=bus.number("BL"),
        area=bus.whole("AREA", 1),
        zone=bus.whole("ZONE", 1),
        vm_pu=bus.number("VM", 1),
        va_deg=bus.number("VA"),
        vm_max_pu=np.where(unset, 1.1, high),
        vm_min_pu=np.where(unset, 0.9, low),
    )


def _switched_on(draft: Draft, records: Fields, field: str, power: Complexes) -> Bools:
    """Which records are in service. The others are summed into no bus, so a note counts them."""
    on = records.code(field, (0, 1), 1) == 1
    if not on.all():
        total = power[~on].sum()
        draft.notes.append(
            f"{np.count_nonzero(~on)} {records.kind}(s) out of service are left out: "
            f"{total.real:.1f} MW, {total.imag:.1f} Mvar"
        )
    return on


def _add_loads(draft: Draft, load: Fields) -> None:
    rows, power = draft.rows(load, "I"), _pair(load, "PL", "QL")
    current, admittance = _pair(load, "IP", "IQ"), _pair(load, "YP", "YQ").conj()
    on = _switched_on(draft, load, "STATUS", power + current + admittance)
    fixed = (load.text("ID") == FIXED_ID) & (load.whole("SCALE", 1) == 0)
    local = _pair(load, "DGENP", "DGENQ") * (load.whole("DGENF") > 0) * on
    draft.add_power("load", rows, power * (on & ~fixed) - local)
    draft.add_power("fixed", rows, -power * (on & fixed))
    draft.add_power("load_current", rows, current * on)
    draft.add_power("load_admittance", rows, admittance * on)
    if local.any():
        count, total = np.count_nonzero(local), local.real.sum()
        draft.notes.append(f"the distributed generation of {count} load(s) is netted against them: {total:.1f} MW")


def _add_shunts(draft: Draft, fixed: Fields, switched: Fields) -> None:
    power = _pair(fixed, "GL", "BL")
    draft.add_power("shunt", draft.rows(fixed, "I"), power * _switched_on(draft, fixed, "STATUS", power))

    switched.number("RMPCT")  # text here shows that the record has another version's layout
    rows, present, mode = draft.rows(switched, "I"), switched.number("BINIT"), switched.whole("MODSW", 1)
    on = _switched_on(draft, switched, "STAT", np.asarray(1j * present))
    draft.add_power("shunt", rows, 1j * present * on)
    blocks = np.array(
        [switched.number(f"S{k}", 1) * switched.number(f"N{k}") * switched.number(f"B{k}") for k in range(1, 9)]
    )
    moves, holds = on & (mode != 0), np.isin(mode, _VOLTAGE_MODES)
    draft.add_switched_shunts(
        rows[moves],
        present[moves],
        (np.minimum(blocks, 0).sum(axis=0)[moves], np.maximum(blocks, 0).sum(axis=0)[moves]),
        ((holds * switched.number("VSWLO", 1))[moves], (holds * switched.number("VSWHI", 1))[moves]),
        (holds * switched.whole("SWREG"))[moves],
    )


def _add_generators(draft: Draft, gen: Fields) -> None:
    rows, p, on = draft.rows(gen, "I"), gen.number("PG"), gen.whole("STAT", 1) > 0
    gen.refuse(gen.whole("STAT") > 1, "STAT must be 0 or 1; does the header give the right version?")
    ids = draft.bus["id"][rows]
    # A wind machine may take its reactive range (mode 2) or output (mode 3) from its power factor.
    mode, factor = gen.whole("WMOD"), gen.number("WPF", 1)
    by_factor = np.isin(mode, (2, 3)) & (factor != 0) & (np.abs(factor) <= 1)
    q = p * np.sqrt(1 - factor**2) / factor
    draft.add(
        "gen",
        gen.lines,
        bus=ids,
        unit_id=gen.text("ID", "1"),
        p_mw=p,
        q_mvar=gen.number("QG"),
        q_max_mvar=np.where(by_factor, np.where(mode == 2, np.abs(q), q), gen.number("QT", 9999)),
        q_min_mvar=np.where(by_factor, np.where(mode == 2, -np.abs(q), q), gen.number("QB", -9999)),
        vm_set_pu=gen.number("VS", 1),
        regulated_bus=draft.regulated(gen.whole("IREG"), ids),
        base_mva=gen.number("MBASE", draft.base_mva),
        in_service=on,
        p_max_mw=gen.number("PT", 9999),
        p_min_mw=gen.number("PB", -9999),
    )
    if (stray := on & (draft.bus["type"][rows] == PQ)).any():
        draft.notes.append(
            f"{stray.sum()} unit(s) in service on buses of type 1 inject their stored {p[stray].sum():.1f} MW: "
            f"buses {some(ids[stray])}"
        )


def _add_swing_units(draft: Draft) -> None:
    """A swing bus takes the slack whether or not the file lists a machine there."""
    ids, vm = draft.bus["id"], draft.bus["vm_pu"]
    bare = (draft.bus["type"] == REFERENCE) & ~np.isin(ids, draft.gen["bus"])
    if bare.any():
        draft.add("gen", draft.lines["bus"], bare, bus=ids, vm_set_pu=vm, base_mva=draft.base_mva, p_min_mw=-np.inf)
        draft.notes.append(f"swing buses with no machine get a unit that holds their stored voltage: {some(ids[bare])}")


def _add_branches(draft: Draft, branch: Fields) -> None:
    draft.add(
        "branch",
        branch.lines,
        from_bus=draft.bus["id"][draft.rows(branch, "I")],
        to_bus=draft.bus["id"][draft.rows(branch, "J")],
        circuit=branch.text("CKT", "1"),
        name=branch.text("NAME"),
        r_pu=branch.number("R"),
        x_pu=branch.number("X", None if branch.kind == "branch" else 1e-4),
        b_pu=branch.number("B"),
        rate_a_mva=branch.number("RATE1"),
        rate_b_mva=branch.number("RATE2"),
        rate_c_mva=branch.number("RATE3"),
        g_from_pu=branch.number("GI"),
        b_from_pu=branch.number("BI"),
        g_to_pu=branch.number("GJ"),
        b_to_pu=branch.number("BJ"),
        in_service=branch.code("STAT", (0, 1, 2), 1) != 0,  # 2 is a switch that is stuck closed
    )


def _note_skipped(draft: Draft, file: RawFile) -> None:
    if count := len(file.lines["GNE device"]):
        draft.warn(f"{count} GNE device(s) are left out; their power is not in the file, but in their own models")
    if count := len(file.lines["multi-section line"]):
        draft.notes.append(f"{count} multi-section line(s) are not grouped: each section is a branch of its own")
    if count := sum("'" in line or '"' in line for _, line in file.lines["substation"]):
        draft.notes.append(f"{count} record(s) of substation nodes and switches are skipped: each bus stays whole")
