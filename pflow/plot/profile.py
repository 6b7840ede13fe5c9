"""The picture of one solution's buses."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..table import Floats, Table
from .figure import new_figure

if TYPE_CHECKING:
    from ..network.model import Network

_LABELS = {"vm_pu": "Voltage, pu", "price_p": "Price of active power", "added_b_mvar": "Added shunt, Mvar"}


def buses(result: Any) -> Any:
    """The voltage of each bus of a result with one solution, and its price if it has one."""
    return bus_profile(result.bus, getattr(result, "network", None))


def bus_profile(bus: Table, net: "Network | None") -> Any:
    """As `buses`, from a result's table of buses and the network that it belongs to, if that is known."""
    columns = bus.columns() | {"vm_pu": real_voltages(bus, net)}
    shown, figure = [name for name in _LABELS if name in columns], new_figure()
    for name, axes in zip(shown, figure.subplots(len(shown), sharex=True, squeeze=False)[:, 0], strict=True):
        axes.plot(np.arange(1, len(bus) + 1), columns[name], ".", markersize=4)
        axes.set_ylabel(_LABELS[name])
        axes.grid(alpha=0.3)
    axes.set_xlabel("Bus, by its row")
    return figure


def real_voltages(bus: Any, net: "Network | None") -> Floats:
    """The voltages in a result's table of buses."""
    return np.asarray(bus.vm_pu)
