"""Loads of constant power, current and admittance. A bus draws S + c·|V| + y·|V|², all three given at 1 pu."""

import numpy as np

from ..kernels.equations import CONSTANT_POWER
from ..table import Columns, Complexes, Floats
from .model import Network
from .totals import scalable_totals

_DEPENDENT = ("load_current_p_mw", "load_current_q_mvar", "load_admittance_p_mw", "load_admittance_q_mvar")


def whole_load(net: Network) -> Complexes:
    """S + c + y of every bus row, in MVA, net of static generation."""
    return _at_rated_voltage(vars(net.bus))


def dependent_load(net: Network) -> Complexes:
    """(c, y) of every bus row, in MVA; no rows at all if the network has no such load."""
    return _dependent(vars(net.bus)) if _has_dependent_load(net) else CONSTANT_POWER


def scalable_load(net: Network) -> Complexes:
    """The part of `whole_load` that a load factor scales: all but static generators and unscalable loads."""
    return _at_rated_voltage(scalable_totals(net))


def scalable_dependent_load(net: Network) -> Complexes:
    """The part of `dependent_load` that a load factor scales. It has rows whenever that has."""
    return _dependent(scalable_totals(net)) if _has_dependent_load(net) else CONSTANT_POWER


def _has_dependent_load(net: Network) -> bool:
    return bool(np.concatenate([getattr(net.bus, name) for name in _DEPENDENT]).any())


def _at_rated_voltage(parts: Columns) -> Complexes:
    load = np.empty(len(parts["load_p_mw"]), np.complex128)
    load.real = parts["load_p_mw"] + parts["load_current_p_mw"] + parts["load_admittance_p_mw"]
    load.imag = parts["load_q_mvar"] + parts["load_current_q_mvar"] + parts["load_admittance_q_mvar"]
    return load


def _dependent(parts: Columns) -> Complexes:
    return np.column_stack([parts[name] for name in _DEPENDENT]).view(np.complex128)


def excess_load(dependent: Complexes, vm: Floats) -> Complexes | float:
    """What buses draw at these voltages beyond their load at 1 pu."""
    return (vm - 1) * (dependent[:, 0] + dependent[:, 1] * (vm + 1)) if len(dependent) else 0.0
