"""Controllers. Those that hold a voltage with a tap become tap changers."""

from typing import Any

import numpy as np

from ...errors import optional
from ...notes import Note
from ...table import some
from ..draft import Draft, held_voltage
from .frames import buses, switched_on


def add_controllers(draft: Draft, net: Any) -> None:
    """Of two controllers of one transformer, the later one counts."""
    if not len(net.controller):
        return
    control, winding = optional("pandapower.control", "pandapower"), draft.table("winding")
    owner = draft.table("transformer")["id"][winding["transformer"] - 1]
    row_of = {owner[row]: row for row in np.flatnonzero(winding["tap_max"] > 0)}
    at_grid, others = set(buses(net.ext_grid)[switched_on(net.ext_grid)]), []
    for controller, on in zip(net.controller["object"], switched_on(net.controller), strict=True):
        if type(controller) is control.DiscreteTapControl:
            band = controller.vm_lower_pu, controller.vm_upper_pu
        elif type(controller) is control.ContinuousTapControl:
            band = controller.vm_set_pu, controller.vm_set_pu
        else:
            others += [type(controller).__name__] * bool(on)
            continue
        for index, low, high in np.broadcast(controller.element_index, *np.array(np.broadcast_arrays(*band), float)):
            row = row_of.get(f"{controller.element} {index}")
            if row is None or not 0 < low <= high < np.inf:
                others += [f"{type(controller).__name__} of {controller.element} {index}"] * bool(on)
            elif on or not winding["control_on"][row] or not winding["control"][row]:
                bus = net[controller.element].at[index, f"{controller.side}_bus"]
                values = {"control": "voltage", "regulated_bus": bus, "band_min_pu": low, "band_max_pu": high}
                values["control_on"] = on and bus not in at_grid  # there pandapower does not move the tap
                values["regulates_own_side"] = bus == draft.branch["from_bus"][winding["branch"][row] - 1]
                for name, value in values.items():
                    winding[name][row] = value
    _add_tap_changers(draft)
    if others:
        text = (
            f"{len(others)} controller(s) are left out, so the answers are those of runpp without run_control: "
            f"{some(np.unique(np.array(others, dtype=object)))}"
        )
        draft.warn(Note("controllers_not_run", text))


def _add_tap_changers(draft: Draft) -> None:
    winding = draft.table("winding")
    acting = (winding["control"] == "voltage") & winding["control_on"]
    # A tap changer names its bus by a number other than 0, which pandapower's first bus has.
    if (unnamed := acting & (winding["regulated_bus"] == 0)).any():
        text = f"{unnamed.sum()} tap controller(s) of bus 0 cannot hold it, and keep their stored tap in a power flow"
        draft.warn(Note("control_of_bus_zero", text))
    draft.add_tap_changers(
        winding["branch"] - 1,
        acting,
        (winding["tap_min"], winding["tap_max"]),
        bus=winding["regulated_bus"],
        positions=winding["positions"],
        **held_voltage(winding["band_min_pu"], winding["band_max_pu"]),
    )
    if count := np.count_nonzero(acting & (winding["shift_max_deg"] > winding["shift_min_deg"])):
        text = f"under tap_control, {count} tap(s) that also turn the angle keep their stored shift, which moves MW"
        draft.warn(Note("tap_keeps_shift", text))
