"""Patterns of load and generation on one network, checked and expanded."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..kernels.lanes.scenario import Injections
from ..network.loads import whole_load
from ..network.model import Network, bus_rows, row_indices, whole_numbers
from ..network.tables import ACTIVE_LOADS, REACTIVE_LOADS
from ..network.topology import Topology
from ..table import Bools, Floats, Ints, Texts, texts

_ELEMENT = {
    "load_p_mw": "bus",
    "load_q_mvar": "bus",
    "gen_p_mw": "generator",
    "load_factor": "area",
    "gen_factor": "area",
}


class Given(NamedTuple):
    """One quantity as the user gave it: a row for each scenario."""

    values: Floats
    place: Ints | None  # the bus row, generator row or area of each column; None for all, in their order


def mean(values: Floats, scenarios: int | slice) -> Floats:
    """One row, or the mean of several."""
    return np.atleast_2d(values[scenarios]).mean(axis=0)


class Patterns(NamedTuple):
    """Scenarios with a value for every bus and unit."""

    injections: Injections
    scale: Floats | None  # by bus row, of the load that depends on the voltage; None for 1

    def network(self, net: Network, scenarios: int | slice) -> Network:
        """The network in one scenario, or at the mean of several."""
        load_p, load_q, gen_p = (mean(values, scenarios) for values in self.injections)
        scale = 1.0 if self.scale is None else mean(self.scale, scenarios)
        scaled = {part: scale * getattr(net.bus, part) for part in (*ACTIVE_LOADS[1:], *REACTIVE_LOADS[1:])}
        bus = net.bus.replace(load_p_mw=load_p, load_q_mvar=load_q, **scaled)
        return net.replace(bus=bus, gen=net.gen.replace(p_mw=gen_p))

    def load_mw(self, net: Network, energised: Bools) -> Floats:
        """Each scenario's total load at 1 pu."""
        dependent = (whole_load(net).real - net.bus.load_p_mw) * energised
        constant = self.injections.load_p if energised.all() else self.injections.load_p[:, energised]
        return constant.sum(axis=1) + (dependent.sum() if self.scale is None else (self.scale * dependent).sum(axis=1))


@dataclass(frozen=True)
class Scenarios:
    """Scenarios as they were given, which may be far smaller than their `Patterns`."""

    name: Texts
    given: dict[str, Given]
    follow_load: bool

    @classmethod
    def checked(cls, net: Network, names: Any, follow_load: bool, **quantities: Any) -> "Scenarios":
        """From the arguments of a study."""
        given = {key: _given(net, key, value) for key, value in quantities.items() if value is not None}
        if not given:
            raise InputError(f"no scenario was given: pass a file, or any of {', '.join(_ELEMENT)}")
        first, count = next((key, len(table.values)) for key, table in given.items())
        if not count:
            raise InputError(f"{first} has no rows, so there is no scenario")
        if isinstance(names, str) or not (names is None or np.iterable(names)):
            raise InputError(f"names must be a list with one name for each scenario; got {names!r:.80}")
        name = texts(*map(str, range(1, count + 1) if names is None else names))
        for key, rows in (*((key, len(table.values)) for key, table in given.items()), ("names", len(name))):
            if rows != count:
                raise InputError(f"{key} has {rows} rows, but {first} has {count}; each scenario is one row")
        if follow_load and given.keys() & {"gen_p_mw", "gen_factor"}:
            raise InputError("follow_load sets the generation, so it cannot go with gen_p_mw or gen_factor")
        return cls(name, given, follow_load)

    def take(self, rows: Ints | slice) -> "Scenarios":
        """Some of them."""
        given = {key: Given(table.values[rows], table.place) for key, table in self.given.items()}
        return Scenarios(self.name[rows], given, self.follow_load)

    def patterns(self, net: Network, topology: Topology) -> Patterns:
        """Values where they are given and the network's own elsewhere, times the factors."""
        load_p, load_q = self._values("load_p_mw", net.bus.load_p_mw), self._values("load_q_mvar", net.bus.load_q_mvar)
        gen_p, scale = self._values("gen_p_mw", net.gen.p_mw), self._factors("load_factor", net.bus.area)
        if scale is not None:
            load_p, load_q = load_p * scale, load_q * scale
        if (factor := self._factors("gen_factor", net.bus.area[topology.gen_bus])) is not None:
            gen_p = gen_p * factor
        patterns = Patterns(Injections(load_p, load_q, gen_p), scale)
        if self.follow_load:
            total = whole_load(net).real[topology.energised].sum()
            if total == 0:
                raise InputError(f"{net.name} has no load for the generation to follow")
            gen_p *= (patterns.load_mw(net, topology.energised) / total)[:, None]
        return patterns

    def _values(self, key: str, own: Floats) -> Floats:
        table = self.given.get(key)
        if table and table.place is None:
            return table.values
        values = np.tile(own, (len(self.name), 1))
        if table:
            values[:, table.place] = table.values
        return values

    def _factors(self, key: str, area: Ints) -> Floats | None:
        table = self.given.get(key)
        if table is None:
            return None
        if table.place is None:
            return np.repeat(table.values, len(area), axis=1)
        factors = np.ones((len(self.name), len(area)))
        for values, chosen in zip(table.values.T, table.place, strict=True):
            factors[:, area == chosen] = values[:, None]
        return factors


def _given(net: Network, key: str, value: Any) -> Given:
    element = _ELEMENT[key]
    every = {"bus": net.bus.id, "generator": np.arange(1, len(net.gen) + 1), "area": np.zeros(1, int)}[element]
    labels = list(getattr(value, "columns", ()))
    if labels and labels != list(range(len(labels))):  # a frame that names its columns
        value = dict(value.items()) if len(set(labels)) == len(labels) else None
        if value is None:
            raise InputError(f"{key} names a {element} twice")
    if not isinstance(value, Mapping):
        values, numbers, place = _numbers(key, value), every, None
        if values.ndim != (1 if element == "area" else 2) or (values.ndim == 2 and values.shape[1] != len(every)):
            wanted = "(scenarios,)" if element == "area" else f"(scenarios, {len(every)}), a column for each {element}"
            raise InputError(f"{key} has the shape {values.shape}, but must have {wanted}")
        values = values[:, None] if element == "area" else values
    else:
        numbers, place = _places(net, key, list(value))
        columns = [_numbers(f"{key} of {element} {number}", column) for number, column in value.items()]
        for number, column in zip(numbers, columns, strict=True):
            if column.ndim != 1 or column.shape != columns[0].shape:
                raise InputError(f"{key} of {element} {number} has the shape {column.shape}; give one value a scenario")
        values = np.column_stack(columns)
    bad = ~np.isfinite(values) | (values < 0) if element == "area" else ~np.isfinite(values)
    if bad.any():
        row, column = np.argwhere(bad)[0]
        where = "" if place is None and element == "area" else f", {element} {numbers[column]}"
        wanted = "a finite number" + " of 0 or more" * (element == "area")
        raise InputError(f"{key}, row {row + 1}{where}: must be {wanted}; got {values[row, column]}")
    return Given(values, place)


def _places(net: Network, key: str, labels: list[Any]) -> tuple[Ints, Ints]:
    element = _ELEMENT[key]
    try:
        if not labels:
            raise InputError(f"it names no {element}")
        numbers = whole_numbers(element, labels)
        if element != "area":
            return numbers, bus_rows(net, numbers) if element == "bus" else row_indices(element, numbers, len(net.gen))
        for area in numbers[~np.isin(numbers, net.bus.area)]:
            raise InputError(f"{net.name} has no area {area}")
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    return numbers, numbers


def _numbers(name: str, value: Any) -> Floats:
    try:
        array = np.asarray(value)
        if array.dtype.kind in "cmM" or np.ma.is_masked(value):
            raise TypeError("they are complex, dates or masked")
        return np.require(array, np.float64, "C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold real numbers in rows of one length ({error})") from None
