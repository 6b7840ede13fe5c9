"""Networks from and to the objects of PYPOWER, pandapower and pypowsybl."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .. import options
from ..errors import InputError
from ..network.model import Network
from . import limits
from .files import warn
from .matlab.interpreter import Script
from .matlab.scanner import NAME
from .matpower_reader import read_script
from .matpower_writer import case_fields, nested, not_held
from .pandapower_net.reader import read_pandapower


def from_pypower(case: Mapping[str, Any], *, name: str = "network", dc_lines: bool = False) -> Network:
    """A network from a PYPOWER dictionary, solved or not. `dc_lines` is as in `load`."""
    if not isinstance(case, Mapping) or "baseMVA" not in case:
        raise InputError(f"a PYPOWER case is a dictionary with baseMVA, bus, gen and branch; got {case!r:.60}")
    fields = dict(_flattened(case, "mpc", 0))
    script = Script(["mpc"], {key: value for key, value in fields.items() if value is not None})
    with np.errstate(all="ignore"):
        net, left_out = read_script(script, [key for key in fields if key not in script.values], name, dc_lines)
    warn(name, left_out)
    return net


def to_pypower(net: Network) -> dict[str, Any]:
    """A PYPOWER dictionary, with the fields that `save` writes. What PYPOWER sees otherwise gives a `DataWarning`."""
    if not isinstance(net, Network):
        raise InputError(f"to_pypower takes a Network; got {type(net).__name__}")
    fields = case_fields(net)
    warn(net.name, not_held(net, fields, "PYPOWER"))
    fields = {key: value if isinstance(value, str) else value.copy() for key, value in fields.items()}
    return nested(fields) | {"baseMVA": net.base_mva}


def from_pandapower(net: Any) -> Network:
    """A network from pandapower's, through pandapower's own converter. `net` is not changed.

    `bus.id` is pandapower's bus index. The `id` of equipment, `branch.circuit` and `gen.unit_id` name the table and
    the index of each row, as in "line 3", "trafo 0" or "ext_grid 0".
    """
    with np.errstate(all="ignore"):
        network, left_out = read_pandapower(net)
    warn(network.name, left_out)
    return network


def from_pypowsybl(network: Any, *, solved_settings: bool = False, split_shunts: bool = False) -> Network:
    """A network from the working variant of pypowsybl's, which is not changed. The options are those of `load`.

    The `id` of equipment and `bus.source_id` are pypowsybl's identifiers.
    """
    from .powsybl.reader import read_pypowsybl

    choices = options.flag("solved_settings", solved_settings), options.flag("split_shunts", split_shunts)
    with np.errstate(all="ignore"):
        net, left_out = read_pypowsybl(network, None, *choices)
    warn(net.name, left_out)
    return net


def _flattened(struct: Mapping[Any, Any], prefix: str, depth: int) -> Iterator[tuple[str, Any]]:
    """Each field as MATLAB would hold it, or None if it is no text or table."""
    for key, value in struct.items():
        if not NAME.fullmatch(str(key)):
            yield f"{prefix}.{key}", None
        elif isinstance(value, Mapping) and depth < limits.MAX_NESTING:
            yield from _flattened(value, f"{prefix}.{key}", depth + 1)
        else:
            yield f"{prefix}.{key}", value if isinstance(value, str) else _table(value)


def _table(value: Any) -> Any:
    try:
        array = np.array(value, ndmin=2)
    except (TypeError, ValueError):
        return None
    if array.ndim > 2 or (array.dtype.kind == "c" and array.imag.any()):
        return None
    if array.dtype.kind in "biufc":
        return array.real.astype(float)
    return array.astype(object) if all(isinstance(cell, str | int | float) for cell in array.flat) else None
