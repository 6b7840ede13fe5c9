"""Each bus's voltage and each unit's Mvar at both ends of every interval that has a setting."""

from collections.abc import Iterator

import numpy as np

from ...table import Columns, Floats, texts
from .day import Interval
from .interval import PlanOptions
from .outages import INTACT
from .result import PlanBuses, PlanUnits


def profiles(options: PlanOptions, settings: list[Floats | None]) -> tuple[PlanBuses, PlanUnits]:
    """By power flows in the intact network, and under the outages of `details`."""
    parts = [
        part
        for number, (interval, setting) in enumerate(zip(options.day.intervals, settings, strict=True), 1)
        if setting is not None
        for part in _of_interval(options, number, interval, setting)
    ]
    if not parts:
        return PlanBuses.empty(), PlanUnits.empty()
    bus, gen = (
        {name: np.concatenate([own[name] for own in side]) for name in side[0]} for side in zip(*parts, strict=True)
    )
    return PlanBuses.of(bus), PlanUnits.of(gen)


def _of_interval(
    options: PlanOptions, number: int, interval: Interval, setting: Floats
) -> Iterator[tuple[Columns, Columns]]:
    system, screen, net = options.system, options.screen, options.system.grid.net
    planned, outages = system.case.changed(system.change(setting)), [INTACT, *options.details]
    ends = [planned.changed(options.day.change(level)) for level in (interval.start, interval.end)]
    pickups = [screen.pickups(case, outages) for case in ends]
    for outage in outages:
        cases = [system.outages.applied(case, outage, own.get(outage)) for case, own in zip(ends, pickups, strict=True)]
        start, end = (screen.power_flow(case).result for case in cases)
        running, name = np.where(cases[0].topology.running, 1.0, np.nan), system.outages.name[outage]
        bus = {"id": net.bus.id, "start_vm_pu": start.bus.vm_pu, "end_vm_pu": end.bus.vm_pu}
        gen: Columns = {"row": np.arange(1, len(net.gen) + 1), "bus": net.gen.bus}
        gen |= {"start_q_mvar": running * start.gen.q_mvar, "end_q_mvar": running * end.gen.q_mvar}
        yield _labelled(bus, number, name), _labelled(gen, number, name)


def _labelled(columns: Columns, interval: int, outage: str) -> Columns:
    count = len(next(iter(columns.values())))
    return {"interval": np.full(count, interval), "outage_name": texts(outage).repeat(count), **columns}
