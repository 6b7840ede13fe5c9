"""A network from a PSS/E RAW file."""

import numpy as np

from ...network.tables import PQ, REFERENCE
from ...notes import Note
from ...table import Bools, Complexes, Floats, positions, some, sum_by, texts
from ..draft import Draft, Reading
from . import layout
from .additions import FIXED_ID
from .adjustments import add_adjusted_transformers
from .balance import settle
from .conventions import apply_conventions
from .dead_records import without_dead
from .devices import add_devices
from .sections import Fields, RawFile
from .settings import file_settings
from .transformers import add_transformers


def read_raw(text: str, name: str) -> Reading:
    """Read a file of version 23 to 36."""
    file = RawFile(text)
    draft = Draft(file.base_mva)
    draft.notes += file.notes
    draft.settings += file_settings(file.settings, file.base_mva)

    def records(kind: str, status: str, *buses: str) -> Fields:
        found = without_dead(draft, file.records(kind), status, *buses)
        return found.take(found.whole("stands_in") == 0) if file.is_own else found

    _add_buses(draft, bus := file.records("bus"))
    if "PL" in bus.places:
        _add_loads(draft, bus.take(_pair(bus, "PL", "QL") != 0))
    else:
        _add_loads(draft, records("load", "STATUS", "I"))
    _add_fixed_shunts(draft, bus if "GL" in bus.places else records("fixed shunt", "STATUS", "I"))
    _add_switched_shunts(draft, records("switched shunt", "STAT", "I"))
    _add_generators(draft, gen := records("generator", "STAT", "I"))
    _add_swing_units(draft)
    for kind in ("branch", "switching device"):
        _add_branches(draft, records(kind, "STAT", "I", "J"), file)
    (add_transformers if file.version >= layout.FIRST_WITH_WINDINGS else add_adjusted_transformers)(draft, file)
    estimates = add_devices(draft, file)
    apply_conventions(draft, file)
    settle(draft, estimates)
    area = file.records("area")
    columns = {"slack_bus": area.whole("ISW"), "export_mw": area.number("PDES"), "name": area.text("ARNAME")}
    draft.add("area", area.lines, id=area.whole("I", None), **columns)
    _note_droop(draft, gen, file.records("voltage droop control"))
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
        area=bus.whole("AREA", 1),
        zone=bus.whole("ZONE", 1),
        vm_pu=bus.number("VM", 1),
        va_deg=bus.number("VA"),
        vm_max_pu=np.where(unset, 1.1, high),
        vm_min_pu=np.where(unset, 0.9, low),
        owner=bus.whole("OWNER", 1, strict=False),
        vm_emergency_max_pu=bus.kept("EVHI"),
        vm_emergency_min_pu=bus.kept("EVLO"),
    )


def _in_service(records: Fields, field: str) -> Bools:
    return records.code(field, (0, 1), 1) == 1


def _add_loads(draft: Draft, load: Fields) -> None:
    rows, power, on = draft.rows(load, "I"), _pair(load, "PL", "QL"), _in_service(load, "STATUS")
    current, admittance = _pair(load, "IP", "IQ"), _pair(load, "YP", "YQ").conj()
    ids, units, scalable = draft.bus["id"][rows], load.text("ID", "1"), load.whole("SCALE", 1) != 0
    fixed = on & (units == FIXED_ID) & ~scalable
    source_units = load.text("static_gen")
    is_source = source_units.astype(bool) & (current == 0) & (admittance == 0) & ~fixed
    local, local_on = _pair(load, "DGENP", "DGENQ"), on & (load.whole("DGENF") > 0)
    draft.add_power("load", rows, power * (on & ~fixed) - local * local_on)
    draft.add_power("fixed", rows, -power * fixed)
    draft.add_power("load_current", rows, current * on)
    draft.add_power("load_admittance", rows, admittance * on)
    draft.add(
        "load",
        load.lines,
        ~fixed & ~is_source,
        bus=ids,
        unit_id=units,
        name=load.name(),
        p_mw=power.real,
        q_mvar=power.imag,
        current_p_mw=current.real,
        current_q_mvar=current.imag,
        admittance_p_mw=admittance.real,
        admittance_q_mvar=admittance.imag + 0,
        scalable=scalable,
        in_service=on,
        **load.membership(draft.bus, rows),
    )
    sources = (local != 0, local, units, local_on), (is_source, 0 - power, source_units, on)
    for chosen, output, unit, running in sources:
        columns = {"p_mw": output.real, "q_mvar": output.imag, "unit_id": unit, "in_service": running}
        draft.add("static_gen", load.lines, chosen, bus=ids, **columns)


def _add_fixed_shunts(draft: Draft, shunt: Fields) -> None:
    """From their own records, or from those of the buses, which hold them until version 30."""
    power = _pair(shunt, "GL", "BL")
    draft.add_items(
        "shunt",
        shunt.lines,
        (power != 0) | (shunt.kind != "bus"),
        bus=draft.bus["id"][draft.rows(shunt, "I")],
        unit_id=shunt.text("ID", "1", strict=False),
        name=shunt.name(),
        g_mw=power.real,
        b_mvar=power.imag,
        in_service=_in_service(shunt, "STATUS"),
    )


def _add_switched_shunts(draft: Draft, shunt: Fields) -> None:
    share = shunt.number("RMPCT", 100)  # text here shows that the record has another version's layout
    ids, on, code = draft.bus["id"][draft.rows(shunt, "I")], _in_service(shunt, "STAT"), shunt.whole("MODSW", 1)
    # One with an unknown mode, or one that pflow has marked, may move but holds nothing.
    marked = shunt.code("movable", (0, 1, 2), 0) * (code == 0)
    aimless = (code < 0) | (code >= len(layout.SHUNT_MODES)) | (marked != 0)
    code = np.where(aimless, np.maximum(marked, 1), code)
    band = [np.where(aimless, 0, shunt.number(field, 1)) for field in ("VSWLO", "VSWHI")]
    closed, steps, size = (
        np.column_stack([shunt.number(f"{field}{k + 1}", default) for k in range(layout.BLOCKS)])
        for field, default in (("S", 1), ("N", 0), ("B", 0))
    )
    odd = (steps < 0) | (steps != steps.round())  # such a block is taken as one step
    width = np.flatnonzero(np.any(steps * size != 0, axis=0)).max(initial=0) + 1
    draft.add_items(
        "shunt",
        shunt.lines,
        bus=ids,
        unit_id=shunt.text("ID" if "ID" in shunt.places else "unit_id", "1", strict=False),
        name=shunt.name(),
        b_mvar=shunt.number("BINIT"),
        in_service=on,
        mode=texts(*layout.SHUNT_MODES)[code],
        control=texts(*layout.SHUNT_CONTROLS)[code],
        band_min_pu=np.minimum(*band),
        band_max_pu=np.maximum(*band),
        regulated_bus=draft.regulated(~aimless * shunt.whole("SWREG"), ids, on & (code != 0)),
        regulated_device=shunt.text("RMIDNT", strict=False),
        q_share_pct=share,
        block_steps=np.where(odd, 1, steps)[:, :width],
        block_mvar=np.where(odd, steps * size, size)[:, :width],
        block_out=((closed == 0) & (steps != 0))[:, :width],
        in_order=shunt.kept("ADJM") == 0,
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
        name=gen.name(),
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
    draft.gen["q_share_pct"][:] = _unit_shares(draft, gen.kept("RMPCT", 100))


def _unit_shares(draft: Draft, of_plant: Floats) -> Floats:
    """Where several plants regulate one bus, each one's RMPCT, divided among its running units by their ranges."""
    gen = draft.gen
    at, on = draft.find(gen["bus"]), gen["in_service"]
    regulated = np.where(gen["regulated_bus"] != 0, gen["regulated_bus"], gen["bus"])
    span = np.clip(gen["q_max_mvar"] - gen["q_min_mvar"], 1e-3, 1e6)
    buses, plants = np.unique(np.unique([regulated, gen["bus"]], axis=1)[0], return_counts=True)
    shared = np.isin(regulated, buses[plants > 1])
    return shared * np.maximum(of_plant, 0) * span / (sum_by(at, span * on, 0)[at] + span * ~on)


def _add_swing_units(draft: Draft) -> None:
    """A swing bus takes the slack whether or not the file lists a machine there."""
    ids, vm = draft.bus["id"], draft.bus["vm_pu"]
    bare = (draft.bus["type"] == REFERENCE) & ~np.isin(ids, draft.gen["bus"])
    if bare.any():
        draft.add("gen", draft.lines["bus"], bare, bus=ids, vm_set_pu=vm, base_mva=draft.base_mva, p_min_mw=-np.inf)
        text = f"swing buses with no machine get a unit that holds their stored voltage: {some(ids[bare])}"
        draft.notes.append(Note("swing_unit_added", text))


def _add_branches(draft: Draft, branch: Fields, file: RawFile) -> None:
    ratings = _ratings(draft, branch, file.records("rating set"))
    branch.refuse(branch.number("RATIO") < 0, "RATIO must not be below 0")
    circuits, status = branch.text("CKT", "1"), branch.code("STAT", (0, 1, 2), 1)
    rows = draft.add(
        "branch",
        branch.lines,
        from_bus=draft.bus["id"][draft.rows(branch, "I")],
        to_bus=draft.bus["id"][draft.rows(branch, "J")],
        circuit=circuits,
        name=branch.text("NAME"),
        r_pu=branch.number("R"),
        x_pu=branch.number("X", None if branch.kind == "branch" else 1e-4),
        b_pu=branch.number("B"),
        rate_a_mva=ratings[0],
        rate_b_mva=ratings[1],
        rate_c_mva=ratings[2],
        tap=branch.number("RATIO"),
        shift_deg=branch.number("ANGLE"),
        g_from_pu=branch.number("GI"),
        b_from_pu=branch.number("BI"),
        g_to_pu=branch.number("GJ"),
        b_to_pu=branch.number("BJ"),
        in_service=status != 0,
        rated_by_current=file.line_ratings_are_currents,
    )
    # PSS/E 36 writes a field between STAT and MET that its headings omit. Without it, the length stands in MET's place.
    if (flagged := (branch.kept("FLAG") != 0) & np.isin(branch.text("MET", strict=False), ("1", "2"))).any():
        text = (
            f"the flag after STAT is set, which may mean a bypass, but is ignored: branches {some(rows[flagged] + 1)}"
        )
        draft.warn(Note("branch_flag_ignored", text))
    if branch.kind == "branch":
        kinds = texts(
            *(
                kind or layout.SWITCH_MARKS.get(circuit[0], "")
                for kind, circuit in zip(branch.text("switch"), circuits, strict=True)
            )
        )
    else:
        kinds = texts(*layout.SWITCH_KINDS).take(branch.whole("STYPE", 1, strict=False), mode="clip")
    states = {"normally_open": branch.kept("NSTAT", 1) == 0, "stuck": status == 2}
    states = {name: state | (branch.whole(name) != 0) for name, state in states.items()}
    draft.add("switch", branch.lines, kinds.astype(bool), branch=rows + 1, kind=kinds, **states)


def _ratings(draft: Draft, branch: Fields, sets: Fields) -> list[Floats]:
    """The first three. From version 36 on, a switching device names a set of them."""
    if "RSETNAM" not in branch.places:
        return [branch.number(f"RATE{k}") for k in (1, 2, 3)]
    wanted = branch.text("RSETNAM")
    place = positions(sets.text("NAME"), wanted)
    if (unknown := (place < 0) & (wanted != "")).any():
        text = f"switching devices that name an unknown rating set have no ratings: lines {some(branch.lines[unknown])}"
        draft.notes.append(Note("unknown_rating_set", text))
    return [np.append(sets.number(f"RATE{k}"), 0)[place] for k in (1, 2, 3)]


def _note_droop(draft: Draft, gen: Fields, droops: Fields) -> None:
    acting = set(droops.text("NAME")[droops.kept("STATUS", 1) != 0]) - {""}
    rows = [k for k, name in enumerate(gen.text("DROOPNAME", strict=False)) if name in acting]
    if len(buses := draft.gen["bus"][rows][draft.gen["in_service"][rows]]):
        text = f"{len(buses)} unit(s) hold their set point VS, and not their voltage droop: buses {some(buses)}"
        draft.warn(Note("droop_ignored", text))


def _note_skipped(draft: Draft, file: RawFile) -> None:
    if count := len(file.lines["interface"]):
        draft.notes.append(
            Note("interfaces_skipped", f"{count} interface(s) are skipped, so their limits are not checked")
        )
    if count := len(file.lines["GNE device"]):
        text = f"{count} GNE device(s) are left out; their power is not in the file, but in their own models"
        draft.warn(Note("gne_devices_left_out", text))
    if count := len(file.lines["multi-section line"]):
        text = f"{count} multi-section line(s) are not grouped: each section is a branch of its own"
        draft.notes.append(Note("line_sections_not_grouped", text))
    if count := sum("'" in line or '"' in line for _, line in file.lines["substation"]):
        text = f"{count} record(s) of substation nodes and switches are skipped: each bus stays whole"
        draft.notes.append(Note("substations_skipped", text))
