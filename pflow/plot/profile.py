"""The picture of one solution's buses."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..network.equipment import star_points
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
    columns = bus.columns()
    shown, figure = [name for name in _LABELS if name in columns], new_figure()
    for name, axes in zip(shown, figure.subplots(len(shown), sharex=True, squeeze=False)[:, 0], strict=True):
        axes.plot(np.arange(1, len(bus) + 1), at_real_buses(columns[name], net), ".", markersize=4)
        axes.set_ylabel(_LABELS[name])
        axes.grid(alpha=0.3)
    axes.set_xlabel("Bus, by its row")
    return figure


def at_real_buses(values: Floats, net: "Network | None") -> Floats:
    """A value for each bus row, with NaN at the star points of three-winding transformers if the network is known."""
    return values if net is None else np.where(star_points(net), np.nan, values)
