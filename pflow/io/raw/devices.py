"""HVDC lines, FACTS devices and induction machines, each frozen at the operating point that the file describes."""

import numpy as np

from ...notes import Note
from ...table import Complexes
from ..draft import Draft
from . import dc_lines
from .balance import TYPICAL_Q, Estimate, stored_voltages
from .dead_records import with_known_buses, without_dead
from .sections import Fields, RawFile

_HOLDS_FLOW = (1, 5, 6)  # values of a FACTS device's MODE


def add_devices(draft: Draft, file: RawFile) -> list[Estimate]:
    """Add every device to a complete AC network, and return the powers that the stored voltages may correct."""
    records = file.records
    with_capacitors, bare = dc_lines.add_two_terminal(draft, records("two-terminal DC"), records("DC converter"))
    return [
        with_capacitors,
        dc_lines.add_vsc(draft, records("VSC DC line"), records("VSC converter")),
        dc_lines.add_multi_terminal(draft, records("multi-terminal DC"), records("multi-terminal converter")),
        _add_facts(draft, file),
        _add_machines(draft, records("induction machine")),
        bare,  # after the devices that hold a voltage, which take what their bus lacks
    ]


def _add_facts(draft: Draft, file: RawFile) -> Estimate:
    """A device's shunt element is a STATCOM. Its series element is a link if it holds a flow, and else a branch."""
    facts = file.records("FACTS device")
    facts.number("TRMX")  # text here shows that a switched shunt stands in the wrong section
    facts = facts.take(with_known_buses(draft, facts, facts.code("MODE", range(9), 1) != 0, "I", "J"))
    mode, rows, given = facts.whole("MODE", 1), draft.rows(facts, "I"), facts.added_number("shunt_mvar")
    on, ids = mode != 0, draft.bus["id"][rows]
    facts.take(on).number("SHMX")
    rating = np.abs(facts.kept("SHMX", 9999)) * (mode < 5)  # interline controllers have no shunt
    has_shunt = rating > 0
    statcoms = draft.add_items(
        "svc",
        facts.lines,
        has_shunt,
        bus=ids,
        kind="statcom",
        name=facts.text("NAME", strict=False),
        in_service=on,
        q_mvar=np.nan_to_num(given),
        q_min_mvar=-rating,
        q_max_mvar=rating,
        vm_set_pu=facts.kept("VSET", 1),
        regulated_bus=draft.regulated(facts.whole("FCREG", strict=False), ids, on & has_shunt),
        q_share_pct=facts.kept("RMPCT", 100),
    )
    series, is_link = facts.whole("J", strict=False) != 0, np.isin(mode, (0, *_HOLDS_FLOW))
    facts.take(on).whole("J")
    passed = _add_series_links(draft, facts.take(series & is_link))
    _add_series_branches(draft, facts.take(series & ~is_link), file.line_ratings_are_currents)
    if on.any():
        text = (
            f"{on.sum()} FACTS device(s) stay at their stored setting: {np.sum(series & is_link & on)} series "
            f"element(s) became fixed injections that pass {passed:.1f} MW, and {np.sum(series & ~is_link)} "
            "became branches"
        )
        draft.warn(Note("fixed_facts", text))
    reach = (rating * draft.bus["vm_pu"][rows])[has_shunt]
    free = (on & np.isnan(given))[has_shunt] & (reach > 0)
    return Estimate("svc", statcoms[free], -1j * reach[free], 1j * reach[free])


def _add_series_links(draft: Draft, series: Fields) -> float:
    """Returns the MW that they pass."""
    link = np.arange(len(series)).repeat(2)
    rows = np.column_stack([draft.rows(series, "I"), draft.rows(series, "J")])
    on = dc_lines.running(draft, series, link, rows.ravel(), series.whole("MODE", 1) != 0)
    flow = series.kept("PDES") + 1j * series.kept("QDES")
    flow[on] = series.take(on).number("PDES") + 1j * series.take(on).number("QDES")
    power = series_power(flow, stored_voltages(draft)[rows])
    power[:, 0] += 1j * np.nan_to_num(series.added_number("extra_mvar"))
    added = draft.add("link", series.lines, kind="series", name=series.text("NAME", strict=False), in_service=on)
    dc_lines.add_converters(draft, series.lines[link], added[link], rows.ravel(), power.ravel())
    return np.abs(flow.real[on]).sum()


def series_power(flow: Complexes, v: Complexes) -> Complexes:
    """What series elements supply at their two ends, whose voltages are `v`, if `flow` arrives at the second."""
    return np.column_stack([-flow.real - 1j * np.nan_to_num(flow * v[:, 0] / v[:, 1]).imag, flow])


def _add_series_branches(draft: Draft, series: Fields, rated_by_current: bool) -> None:
    """These are bypassed (MODE 2), hold an impedance (3), or insert a voltage, of which only the reactance is kept."""
    mode = series.whole("MODE", 1)
    draft.add(
        "branch",
        series.lines,
        from_bus=draft.bus["id"][draft.rows(series, "I")],
        to_bus=draft.bus["id"][draft.rows(series, "J")],
        name=series.text("NAME"),
        r_pu=(mode == 3) * series.number("SET1"),
        x_pu=np.where(mode == 3, series.number("SET2"), (mode != 2) * series.number("LINX", 0.05)),
        rated_by_current=rated_by_current,
    )


def _add_machines(draft: Draft, machines: Fields) -> Estimate:
    machines = without_dead(draft, machines, "STAT", "I")
    on, p, rows = machines.whole("STAT", 1) != 0, machines.number("PSET"), draft.rows(machines, "I")
    ids, units, guess = draft.bus["id"][rows], machines.text("ID", "1", strict=False), TYPICAL_Q * np.abs(p)
    loads = draft.add_items(
        "load",
        machines.lines,
        id=np.array([f"motor {bus}:{unit}" for bus, unit in zip(ids, units, strict=True)], dtype=object),
        bus=ids,
        unit_id=units,
        name=machines.name(),
        p_mw=p,
        q_mvar=guess,
        in_service=on,
        **machines.membership(draft.bus, rows),
    )
    if on.any():
        text = f"{on.sum()} induction machine(s) became constant-power loads of {p[on].sum():.1f} MW plus losses"
        draft.warn(Note("machines_as_loads", text))
    guess = guess[on]
    most = np.maximum(machines.take(on).number("MBASE", draft.base_mva), 2 * guess)
    return Estimate("load", loads[on], 1j * (guess - most) - 0.1 * np.abs(p[on]), 1j * guess)
