"""What tells one study from another in a result folder: a digest of each input, under its public name.

A column, table or option at its default is left out, so a later version that adds one still knows its earlier folders.
"""

import dataclasses
import hashlib
import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..network.columns import DataTable
from ..network.model import Network
from ..powerflow.result import PowerFlowResult

_DESCRIPTIONS = ("name", "notes", "extra", "file_settings")  # of a network. No study reads them
_READ_OF_A_START = {"bus": ("id", "vm_pu", "va_deg", "state"), "regulator": ("kind", "element", "setting")}


def digests(inputs: Mapping[str, Any]) -> dict[str, str]:
    """A digest for each column, list and option, by names such as "net.bus.load_p_mw" and "q_limits"."""
    return {name: _digest(value) for key in sorted(inputs) for name, value in _parts(key, inputs[key])}


def fingerprint(parts: Mapping[str, str]) -> str:
    """One digest of all the `digests`, in any order."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def _parts(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, Network):
        for field in dataclasses.fields(value):
            if field.name not in _DESCRIPTIONS and (part := getattr(value, field.name)) != field.default:
                yield from _parts(f"{name}.{field.name}", part)
    elif isinstance(value, DataTable):
        if len(value):
            yield name, len(value)
            for key, column in value.columns().items():
                if not (column == getattr(type(value), key).default).all():
                    yield f"{name}.{key}", column
    elif isinstance(value, PowerFlowResult):
        for table, keys in _READ_OF_A_START.items():
            yield from ((f"{name}.{table}.{key}", getattr(getattr(value, table), key)) for key in keys)
    else:
        yield name, value


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(_plain(value)).encode()).hexdigest()[:32]


def _plain(value: Any) -> Any:
    """A value for JSON. Equal numbers come out alike whatever their type, and so do 0.0 and -0.0."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        digest, rows = hashlib.sha256(), max((1 << 20) * len(value) // max(value.size, 1), 1)
        for first in range(0, len(value), rows):  # in pieces, since scenarios can fill much of the memory
            digest.update(np.ascontiguousarray(value[first : first + rows] + np.float64(0), "<f8").data)
        return {"shape": value.shape, "numbers": digest.hexdigest()}
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(value[key]) for key in sorted(value, key=str)}
    if isinstance(value, tuple | list | set | frozenset):
        return [_plain(item) for item in (value if isinstance(value, tuple | list) else sorted(value))]
    if value is None or isinstance(value, str):
        return value
    return float(value) + 0.0
