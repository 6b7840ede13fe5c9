"""The problems of `OptimalPowerFlow`. Each adds a network and an objective to an assembler."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from .. import options
from ..errors import InputError
from ..model.case import Case
from ..network.model import bus_rows
from ..network.tables import PQ, REFERENCE
from ..notes import Note
from ..table import Complexes, Floats, sum_by
from .assembler import Assembler
from .blocks import Polynomials, Quantities
from .costs import generation_cost
from .devices import MovingDevices
from .limits import OperatingLimits
from .network import AcNetwork, LoadGrowth, OpfProblem
from .targets import Targets
from .units import own_bus_type, slack_units


class Objective(NamedTuple):
    """What was posed. The user sees the model's objective f as offset + factor·f."""

    network: AcNetwork
    factor: float = 1.0
    offset: float = 0.0
    published_barrier: float = 0.1  # the best first μ in Coelho's dissertation

    def problem(self, assembler: Assembler) -> OpfProblem:
        """The problem, once nothing more is to be added."""
        return OpfProblem(self.network, assembler.model(), self.factor, self.offset)


def cost(assembler: Assembler, case: Case, limits: OperatingLimits, devices: MovingDevices) -> Objective:
    """Generation cost in $/h, reactive costs included."""
    branch = case.grid.net.branch
    limits = limits.with_currents(branch.rated_by_current & branch.dispatch_by_current)
    if (free := ~branch.limits_dispatch[case.grid.branch_row] & np.isfinite(limits.rating)).any():
        limits = limits._replace(rating=np.where(free, np.nan, limits.rating))
        assembler.note(Note("ratings_not_held", f"{free.sum()} branch(es) may be overloaded: limits_dispatch is false"))
    network = _with_all_limits(assembler, case, limits, devices)
    assembler.add(generation_cost(assembler, network))
    return Objective(network)


def losses(assembler: Assembler, case: Case, limits: OperatingLimits, devices: MovingDevices) -> Objective:
    """Generation less load in MW, so with what shunts take."""
    network, base = _with_all_limits(assembler, case, _dispatch_held(case, limits), devices), case.grid.net.base_mva
    assembler.add(Polynomials.alike(network.p, 0.0, 1.0))
    if len(case.dependent):  # a load that falls with its voltage is no saving
        current, admittance = case.dependent.real.T
        assembler.add(Polynomials(network.vm, np.array([current + admittance, -current, -admittance])))
    return Objective(network, factor=base, offset=-base * float(case.demand.real.sum()))


def voltage_deviation(
    assembler: Assembler, case: Case, limits: OperatingLimits, devices: MovingDevices, targets: Targets | None = None
) -> Objective:
    """Σ (V - target)² over the buses and Σ (tap - target)² over the moving taps. By default every target is 1."""
    network, grid = _with_all_limits(assembler, case, _dispatch_held(case, limits), devices), case.grid
    vm, tap = targets or Targets.of(case, devices)
    rows, taps = np.flatnonzero(~np.isnan(vm)), ~np.isnan(tap)
    ratio = np.abs(grid.merging.ratio[rows]) if grid.merging else np.ones(len(rows))  # of a bus's voltage to its node's
    by_node = [sum_by(grid.bus_index[rows], part, grid.size) for part in _squared_distance(vm[rows], ratio)]
    by_tap = _squared_distance(tap[taps], np.ones(taps.sum()))
    assembler.add(Polynomials(np.append(network.vm, network.tap[taps]), np.hstack([by_node, by_tap])))
    return Objective(network, published_barrier=0.01)


def _squared_distance(target: Floats, ratio: Floats) -> Floats:
    """The coefficients of (ratio·x - target)²."""
    return np.array([target**2, -2 * ratio * target, ratio**2])


def loadability(
    assembler: Assembler, case: Case, limits: OperatingLimits, devices: MovingDevices, in_percent: bool = True
) -> Objective:
    """The largest factor on the scalable loads, with every unit free within its limits.

    Coelho's unknown is `in_percent`, and the published first μ belongs to that scale. The safeguards let an unknown of
    that size move only slowly, which steadies the method auto on large grids. But a method that lowers μ whatever its
    step is then left on the boundary, far from the optimum. For those the unknown is in tenths.
    """
    step = 0.01 if in_percent else 0.1
    growth = LoadGrowth(*_scalable_loads(case), output=np.zeros(len(case.gen_row)), step=step)
    network = _with_all_limits(assembler, case, limits, devices, growth)
    assembler.add(Polynomials.alike(network.loading, 0.0, -1.0))
    return Objective(network, factor=-step, offset=1.0, published_barrier=10.0)


def max_loading(
    assembler: Assembler,
    case: Case,
    limits: OperatingLimits,
    devices: MovingDevices,
    vm_weight: Mapping[int, float] | None = None,
    va_weight: Mapping[int, float] | None = None,
) -> Objective:
    """The largest load factor at which every unit still holds its voltage.

    Some buses' voltages and angles, each times its weight, are taken off it (Bedriñana Aronés, 2009, equation 5.44).
    """
    network, grid = _with_voltage_control(assembler, case, limits, devices), case.grid
    assembler.add(Polynomials.alike(network.loading, 0.0, -1.0))
    if vm_weight is not None or va_weight is not None:
        by_vm, by_va = _weights(case, "vm_weight", vm_weight), _weights(case, "va_weight", va_weight)
        ratio = grid.merging.ratio if grid.merging else np.ones(len(by_vm))  # of a bus's voltage to its node's
        constants = np.append(np.zeros(grid.size), grid.summed(by_va * np.angle(ratio)))
        slopes = np.append(grid.summed(by_vm * np.abs(ratio)), grid.summed(by_va))
        assembler.add(Polynomials(np.append(network.vm, network.angle), np.array([constants, slopes])))
    return Objective(network, factor=-1.0, offset=1.0)


def _weights(case: Case, name: str, given: Mapping[int, float] | None) -> Floats:
    """By bus row, from the user's {bus: weight}."""
    weights = np.zeros(len(case.grid.net.bus))
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"{name} must give a number for each of some buses, such as {{2: 1.5}}; got {given!r:.60}")
    for bus, weight in (given or {}).items():
        try:
            row = bus_rows(case.grid.net, bus)[0]
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        if case.grid.bus_index[row] < 0:
            raise InputError(f"{name}: bus {bus} is not energised")
        weights[row] = options.finite(name, weight)
    return weights


def critical_shunt(
    assembler: Assembler, case: Case, limits: OperatingLimits, devices: MovingDevices, *, sign: float
) -> Objective:
    """The least or, with a sign of -1, the largest total shunt in Mvar for which `max_loading` is feasible."""
    if not len(devices.shunt_bus):
        raise InputError("this objective needs shunt_control, and a switched_shunt table that names the shunts to move")
    network = _with_voltage_control(assembler, case, limits, devices)
    assembler.add(Polynomials.alike(network.shunt, 0.0, sign))
    return Objective(network, factor=sign * case.grid.net.base_mva)


OBJECTIVES: dict[str, Callable[..., Objective]] = {
    "cost": cost,
    "losses": losses,
    "voltage_deviation": voltage_deviation,
    "loadability": loadability,
    "max_loading": max_loading,
    "least_shunt": partial(critical_shunt, sign=1.0),
    "largest_shunt": partial(critical_shunt, sign=-1.0),
}


def _with_all_limits(
    assembler: Assembler, case: Case, limits: OperatingLimits, devices: MovingDevices, growth: LoadGrowth | None = None
) -> AcNetwork:
    network = AcNetwork(assembler, case, limits, devices, growth)
    network.add_angle_limits(assembler)
    network.add_capability_curves(assembler)
    return network


def _dispatch_held(case: Case, limits: OperatingLimits) -> OperatingLimits:
    """Every unit keeps its active output, but those on a reference bus."""
    held = own_bus_type(case) != REFERENCE
    return limits._replace(p=limits.p.fixed(held, case.inputs.p_mw[case.gen_row[held]] / case.grid.net.base_mva))


def _with_voltage_control(
    assembler: Assembler, case: Case, limits: OperatingLimits, devices: MovingDevices
) -> AcNetwork:
    """Loads and outputs grow together, units hold their set points, and only their reactive limits count."""
    grid, holding, on_pq = case.grid, case.bus_type != PQ, own_bus_type(case) == PQ
    limits = limits.unrated()._replace(
        vm=Quantities.free("vm", grid.bus_id(slice(None))).fixed(holding, case.vm_set[holding]),
        p=limits.p.fixed(slice(None), 0.0).freed(slack_units(case)),
        q=limits.q.fixed(on_pq, case.scheduled_q[case.gen_row[on_pq]] / grid.net.base_mva),
    )
    growth = LoadGrowth(*_scalable_loads(case), output=case.inputs.p_mw[case.gen_row] / grid.net.base_mva)
    return AcNetwork(assembler, case, limits, devices, growth)


def _scalable_loads(case: Case) -> tuple[Complexes, Complexes]:
    scalable = case.totals.scalable
    load, dependent = case.grid.gather(scalable.load, scalable.dependent)
    if not load.any():
        raise InputError(f"{case.grid.net.name}: there is no load to scale")
    return load, dependent
