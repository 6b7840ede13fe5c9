"""The load curve, cut into intervals with their load levels."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ... import options
from ...errors import InputError
from ...model.grid import Grid
from ...network.model import Network
from ...network.tables import ACTIVE_LOADS, PQ, REACTIVE_LOADS
from ...table import Complexes, Floats

START, END, MARGIN, BETWEEN = "start", "end", "margin", "between"
READINGS = ("A", "B", "C")
_DEFAULT_MARGIN_PCT = 5.0


class Level(NamedTuple):
    """The loads and outputs of one moment, by the network's rows. Voltage limits hold only where it is `banded`."""

    name: str
    factor: float
    load: Complexes  # MVA at 1 pu, (3, buses): of constant power, current and admittance
    output: Floats  # MW
    banded: bool = True

    def scaled(self, by: float) -> "Level":
        return self._replace(factor=by * self.factor, load=by * self.load, output=by * self.output)

    def halfway_to(self, other: "Level") -> "Level":
        factor = (self.factor + other.factor) / 2
        return Level(BETWEEN, factor, (self.load + other.load) / 2, (self.output + other.output) / 2)


class Interval(NamedTuple):
    time: str
    start: Level
    end: Level
    heavier: Level  # one of those two
    margin: Level


class Day:
    """The intervals between the instants of a curve. `ReactivePlanning` describes the arguments."""

    def __init__(
        self,
        grid: Grid,
        reading: str,
        times: Sequence[str] | None,
        values: dict[str, Any],
        required_margin_pct: Any,
        margin_factor: Any,
    ) -> None:
        self.grid, net = grid, grid.net
        reading = options.choice("reading", reading.upper() if isinstance(reading, str) else reading, READINGS)
        self._own = np.array([getattr(net.bus, p) + 1j * getattr(net.bus, q) for p, q in _LOAD_COLUMNS])
        self._held = grid.bus_row[grid.bus_type != PQ] if reading != "A" else np.empty(0, np.int64)
        self._held_mvar = self._own.imag[:, self._held] * (reading == "B")

        instants = self._instants({name: value for name, value in values.items() if value is not None})
        count = len(instants) - 1
        times = [""] * count if times is None else times
        if margin_factor is not None and required_margin_pct is not None:
            raise InputError("margin_factor and required_margin_pct both set the margin; give one of them")
        pct = one_each(
            "required_margin_pct",
            _DEFAULT_MARGIN_PCT if required_margin_pct is None else required_margin_pct,
            count,
            "intervals",
        )
        own = None if margin_factor is None else one_each("margin_factor", margin_factor, count, "intervals")
        self.intervals = []
        for k in range(count):
            start, end = instants[k], instants[k + 1]._replace(name=END)
            heavier = start if start.factor > end.factor else end
            ratio = 1 + pct[k] / 100 if own is None else own[k] / heavier.factor
            if ratio < 1:
                raise InputError(
                    f"margin_factor of interval {k + 1} is {ratio * heavier.factor:g}, "
                    f"below the load factor {heavier.factor:g} of its heavier end"
                )
            margin = heavier.scaled(ratio)._replace(name=MARGIN, banded=False)
            self.intervals.append(Interval(times[k], start, end, heavier, margin))

    def load_mw(self, level: Level) -> float:
        """The energised buses' load at 1 pu."""
        return float(level.load.real[:, self.grid.bus_row].sum())

    def network(self, level: Level, net: Network) -> Network:
        """`net` with the loads and outputs of a level."""
        columns: dict[str, Floats] = {}
        for (p, q), part in zip(_LOAD_COLUMNS, self._as_read(level), strict=True):
            columns |= {p: part.real, q: part.imag}
        return net.replace(bus=net.bus.replace(**columns), gen=net.gen.replace(p_mw=level.output))

    def demand(self, level: Level) -> Complexes:
        """What each internal bus takes, less what is scheduled there: the per-unit coefficients of 1, V and V²."""
        grid, net = self.grid, self.grid.net
        demand = self._as_read(level)[:, grid.bus_row] / net.base_mva
        demand[0] -= grid.bus_total(level.output) + 1j * grid.bus_total(net.gen.q_mvar) * (grid.bus_type == PQ)
        demand[0] -= (net.bus.fixed_p_mw + 1j * net.bus.fixed_q_mvar)[grid.bus_row] / net.base_mva
        demand[2] += grid.shunt.conj()
        return demand

    def _as_read(self, level: Level) -> Complexes:
        load = level.load.copy()
        load.imag[:, self._held] = self._held_mvar
        return load

    def _instants(self, given: dict[str, Any]) -> list[Level]:
        net, own = self.grid.net, Level(START, 1.0, self._own, self.grid.net.gen.p_mw)
        widths = {"load_p_mw": len(net.bus), "load_q_mvar": len(net.bus), "gen_p_mw": len(net.gen)}
        arrays = {name: _rows(name, value, widths.get(name)) for name, value in given.items()}
        counts = {len(array) for array in arrays.values()} or {2}
        if len(counts) > 1:
            lengths = ", ".join(f"{name} has {len(array)}" for name, array in arrays.items())
            raise InputError(f"the load curve's parts differ in their number of instants: {lengths}")
        total, instants = self.load_mw(own), []
        for k in range(counts.pop()):
            at = {name: array[k] for name, array in arrays.items()}
            factor = options.positive(f"load_factor of instant {k + 1}", float(at.get("load_factor", 1.0)))
            level = own.scaled(factor)
            load, unknown = level.load, np.nan
            p, q = at.get("load_p_mw", unknown), at.get("load_q_mvar", unknown)
            p = np.where(np.isnan(p), load[0].real, p)
            followed = load[0].imag * np.divide(p, load[0].real, out=np.ones(len(p)), where=load[0].real != 0)
            load[0] = p + 1j * np.where(np.isnan(q), followed, q)
            if not (total > 0 and self.load_mw(level) > 0):
                where = f"instant {k + 1} of the load curve" if total > 0 else net.name
                raise InputError(f"{where} has no load in total, so it has no load factor or margin")
            factor = self.load_mw(level) / total if "load_p_mw" in at else factor
            output = at.get("gen_p_mw", unknown)
            instants.append(Level(START, factor, load, np.where(np.isnan(output), factor * own.output, output)))
        return instants


_LOAD_COLUMNS = tuple(zip(ACTIVE_LOADS, REACTIVE_LOADS, strict=True))


def _numbers(name: str, value: Any) -> Floats:
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths") from None
    if array.dtype.kind not in "iuf" or np.isinf(array).any():
        raise InputError(f"{name} must hold finite numbers; got {value!r:.60}")
    return array.astype(np.float64)


def _rows(name: str, value: Any, width: int | None) -> Floats:
    array = _numbers(name, value)
    if array.ndim == 0 or array.shape[1:] != (() if width is None else (width,)) or len(array) < 2:
        each = "a number" if width is None else f"a row of {width} numbers"
        raise InputError(f"{name} needs {each} for each of two or more instants; got the shape {array.shape}")
    return array


def one_each(name: str, value: Any, count: int, what: str) -> Floats:
    """`count` numbers of 0 or more, from one for all or a list."""
    array = _numbers(name, value)
    if array.shape not in ((), (count,)):
        raise InputError(f"{name} takes one number, or one for each of the {count} {what}; got {array.size}")
    if not (array >= 0).all():
        raise InputError(f"{name} must hold numbers of 0 or more; got {value!r:.60}")
    return np.broadcast_to(array, count)
