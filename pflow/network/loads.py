"""Loads of constant power, current and admittance. A bus draws S + c·|V| + y·|V|², all three given at 1 pu."""

import numpy as np

from ..kernels.equations import CONSTANT_POWER
from ..table import Complexes, Floats, any_nonzero
from .model import Network

_DEPENDENT = ("load_current_p_mw", "load_current_q_mvar", "load_admittance_p_mw", "load_admittance_q_mvar")


def whole_load(net: Network) -> Complexes:
    """S + c + y of every bus row, in MVA, net of static generation."""
    bus, load = net.bus, np.empty(len(net.bus), np.complex128)
    load.real = bus.load_p_mw + bus.load_current_p_mw + bus.load_admittance_p_mw
    load.imag = bus.load_q_mvar + bus.load_current_q_mvar + bus.load_admittance_q_mvar
    return load


def dependent_load(net: Network) -> Complexes:
    """(c, y) of every bus row, in MVA; no rows at all if the network has no such load."""
    parts = [getattr(net.bus, name) for name in _DEPENDENT]
    return np.column_stack(parts).view(np.complex128) if any_nonzero(parts) else CONSTANT_POWER


def excess_load(dependent: Complexes, vm: Floats) -> Complexes | float:
    """What buses draw at these voltages beyond their load at 1 pu."""
    return (vm - 1) * (dependent[:, 0] + dependent[:, 1] * (vm + 1)) if len(dependent) else 0.0
