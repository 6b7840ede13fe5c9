"""Rules for the units' outputs: who balances, who holds a voltage, and which dispatchable loads keep a power factor."""

import numpy as np

from ..errors import InputError
from ..model.case import Case
from ..network.tables import PQ, REFERENCE
from ..table import Bools, Ints
from .assembler import Assembler
from .blocks import NO_INDICES
from .devices import control_off
from .limits import OperatingLimits
from .network import AcNetwork


def own_bus_type(case: Case) -> Ints:
    """The type of each running unit's bus. On a merged node that may differ from the node's."""
    return case.topology.bus_type[case.topology.gen_bus[case.gen_row]]


def first_of_each_node(case: Case, among: Bools) -> Ints:
    """The first of some running units at each node that has any, in the order of the nodes."""
    units = np.flatnonzero(among)
    return units[np.unique(case.gen_bus[units], return_index=True)[1]]


def slack_units(case: Case) -> Ints:
    """The running unit that balances each reference bus."""
    at_reference, shares = own_bus_type(case) == REFERENCE, case.grid.net.gen.slack_share[case.gen_row] > 0
    named = np.isin(case.gen_bus, case.gen_bus[at_reference & shares])
    return first_of_each_node(case, at_reference & (shares | ~named))


def voltage_holders(case: Case) -> Ints:
    """The first running unit of each node that holds its voltage."""
    return first_of_each_node(case, own_bus_type(case) != PQ)


class PowerFactors:
    """A dispatchable load with one nonzero reactive limit draws Q in proportion to P, if the option is `on`."""

    def __init__(self, case: Case, on: bool | None) -> None:
        gen, rows, self.notes = case.grid.net.gen, case.gen_row, list[str]()
        loads = ((gen.p_min_mw < 0) & (gen.p_max_mw == 0) & ((gen.q_min_mvar != 0) | (gen.q_max_mvar != 0)))[rows]
        if loads.any() and not on:
            text = f"{loads.sum()} dispatchable load(s) may change their power factor"
            self.notes.append(control_off(text, "load_power_factor", on))
        self._units = np.flatnonzero(loads) if on else NO_INDICES
        rows = rows[self._units]
        low, high, p_min = gen.q_min_mvar[rows], gen.q_max_mvar[rows], gen.p_min_mw[rows]
        if (faulty := ((low != 0) & (high != 0)) | ~np.isfinite([low, high, p_min]).all(axis=0)).any():
            row = rows[faulty.argmax()] + 1
            raise InputError(
                f"gen row {row} is a dispatchable load, and needs finite limits with one reactive limit at 0"
            )
        self._ratio = (low + high) / p_min

    def eased(self, limits: OperatingLimits) -> OperatingLimits:
        """Their reactive limits follow from those of P, and repeating them would be degenerate."""
        return limits._replace(q=limits.q.freed(self._units))

    def add_to(self, assembler: Assembler, network: AcNetwork) -> None:
        """Add the equalities Q = ratio·P."""
        if len(self._units):
            equality = assembler.equalities(network.p[self._units])
            assembler.add_linear(equality, network.q[self._units], 1.0)
            assembler.add_linear(equality, network.p[self._units], -self._ratio)
