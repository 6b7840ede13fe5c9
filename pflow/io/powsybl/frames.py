"""pypowsybl's tables, which are pandas frames in kV, ohms, siemens, MW and amperes, indexed by identifier."""

import logging
import warnings
from typing import Any

import numpy as np

from ...errors import optional
from ...table import Bools, Floats, Texts
from ..data_frames import column, words

_UNLIMITED = 1e30  # no limit is stored as the largest number, of single or double precision


def pypowsybl() -> Any:
    """The package. As it loads, it would tell the terminal of extras of its own that pflow does not use."""
    logger, silence = logging.getLogger("powsybl"), logging.NullHandler()
    logger.addHandler(silence)
    try:
        return optional("pypowsybl", "powsybl")
    finally:
        logger.removeHandler(silence)


class Frames:
    """The tables of one network, each fetched once. `frames["lines"]` is `network.get_lines()` with all columns."""

    def __init__(self, network: Any) -> None:
        self.network = network
        self._fetched: dict[str, Any] = {}

    def __getitem__(self, name: str) -> Any:
        if name not in self._fetched:
            per_unit, self.network.per_unit = self.network.per_unit, False
            try:
                with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
                    self._fetched[name] = self._fetch(name)
            finally:
                self.network.per_unit = per_unit
        return self._fetched[name]

    def _fetch(self, name: str) -> Any:
        if name.startswith("extension "):
            return self.network.get_extensions(name.removeprefix("extension "))
        if name == "reactive_capability_curve_points":  # with all columns, it would lack the active power
            return self.network.get_reactive_capability_curve_points()
        return getattr(self.network, f"get_{name}")(all_attributes=True)

    def extension(self, name: str, of: Any) -> Any:
        """An extension's columns for each row of a table, with gaps where a row has none."""
        return self[f"extension {name}"].reindex(of.index)


def ids(frame: Any, ending: str = "") -> Texts:
    """The identifier of each row."""
    return frame.index.get_level_values(0).to_numpy(dtype=object) + ending


def flag(frame: Any, *names: str) -> Bools:
    """The first of these columns that the table has. A gap is false."""
    name = next((name for name in names if name in frame), "")
    return column(frame, name, 0) != 0


def limit(frame: Any, name: str, none: float) -> Floats:
    """A column of limits, with `none` where a row has no limit."""
    values = column(frame, name, none)
    return np.where(np.abs(values) > _UNLIMITED, none, values)


def complex_column(frame: Any, real: str, imaginary: str) -> Any:
    """Two columns as one."""
    return column(frame, real, 0) + 1j * column(frame, imaginary, 0)


def regulates(frame: Any) -> Bools:
    """The devices whose control is on, whatever it holds."""
    return flag(frame, "regulating", "voltage_regulator_on", "voltage_regulation_on")


def holds_mvar(frame: Any) -> Bools:
    """The devices whose control, on or off, is of reactive power and not of voltage."""
    return words(frame, "regulation_mode") == "REACTIVE_POWER"


def target_kv(frame: Any) -> Floats:
    """The voltage that each device asks for at the bus that it regulates, or NaN."""
    local = column(frame, "local_target_v", column(frame, "target_v", np.nan))
    return np.where(holds_mvar(frame), np.nan, column(frame, "regulation_value", local))


def target_mvar(frame: Any) -> Floats:
    """What each device supplies while it holds no voltage. An SVC's target, and any control's, is consumption."""
    local = column(frame, "local_target_q", column(frame, "target_q", 0))
    local = 0 - local if "b_max" in frame else local
    own = regulates(frame) & holds_mvar(frame) & (words(frame, "regulated_element_id") == ids(frame))
    return np.where(own, 0 - column(frame, "regulation_value", -local), local)
