"""The constants, functions and operators that a case file may use. Every number is a 2-D array."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..limits import MAX_CELLS


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


# What each of MATPOWER's idx_* functions returns, in order.
COLUMN_NAMES = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"),
    "idx_brch": _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
    "idx_gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
    "idx_ct": _numbered("CT_LABEL CT_PROB CT_TABLE")
    | _numbered("CT_TBUS CT_TGEN CT_TBRCH CT_TAREABUS CT_TAREAGEN CT_TAREABRCH")
    | _numbered("CT_ROW CT_COL CT_CHGTYPE", 4)
    | _numbered("CT_REP CT_REL CT_ADD")
    | {"CT_NEWVAL": 7, "CT_TLOAD": 7, "CT_TAREALOAD": 8}
    | _numbered("CT_LOAD_ALL_PQ CT_LOAD_FIX_PQ CT_LOAD_DIS_PQ CT_LOAD_ALL_P CT_LOAD_FIX_P CT_LOAD_DIS_P")
    | {"CT_TGENCOST": 9, "CT_TAREAGENCOST": 10, "CT_MODCOST_F": -1, "CT_MODCOST_X": -2},
}

CONSTANTS = {"Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "pi": np.pi, "eps": np.finfo(float).eps}
CONSTANTS |= {"true": True, "false": False}


def check_size(*shape: float) -> None:
    """Refuse a value too large to be part of a case."""
    if not np.prod(shape, dtype=float) <= MAX_CELLS:
        raise ValueError(f"the value would have more than {MAX_CELLS:,} cells")


def _filled(value: float) -> Callable[..., Any]:
    def make(rows: Any, columns: Any = None) -> Any:
        shape = np.resize(rows, 2) if columns is None else np.array([rows.item(), columns.item()])
        check_size(*np.maximum(shape, 1))
        return np.full(shape.astype(int), value)

    return make


def _size(value: Any, axis: Any = None) -> Any:
    return np.array(value.shape if axis is None else value.shape[(1, 2).index(axis.item())], dtype=float)


def _find(value: Any) -> Any:
    found = np.flatnonzero(value.T) + 1.0
    return found if len(value) == 1 else found[:, None]


def _elementwise(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda value: function(value.astype(float))


FUNCTIONS: dict[str, Callable[..., Any]] = {
    name: _elementwise(getattr(np, name))
    for name in "sqrt exp log log10 sin cos tan asin acos atan abs sign floor ceil isinf isnan deg2rad rad2deg".split()  # noqa: SIM905
}
FUNCTIONS |= {"zeros": _filled(0.0), "ones": _filled(1.0), "size": _size, "find": _find}
FUNCTIONS |= {"length": lambda value: float(max(value.shape) if value.size else 0)}

_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "~=": np.not_equal,
    "&": np.logical_and,
    "&&": np.logical_and,
    "|": np.logical_or,
    "||": np.logical_or,
}


def operate(operator: str, left: Any, right: Any) -> Any:
    """Apply a binary operator. Matrix algebra is refused: it must never pass for cell-by-cell arithmetic."""
    scalars = {"*": left.size == 1 or right.size == 1, "/": right.size == 1, "^": left.size == right.size == 1}
    if not scalars.get(operator, True):
        raise ValueError(f"'{operator}' between matrices is not supported; '.{operator}' works cell by cell")
    check_size(*np.broadcast_shapes(left.shape, right.shape))
    return _OPERATORS[operator.lstrip(".")](left.astype(float), right.astype(float))


def span(start: Any, stop: Any, step: Any = None) -> Any:
    """The range start:step:stop."""
    size = np.float64(1.0 if step is None else step.item())
    count = np.floor((stop.item() - start.item()) / size + 1e-10) + 1
    check_size(count)
    return (start.item() + size * np.arange(max(count, 0)))[None, :]
