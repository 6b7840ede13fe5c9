"""A contract, as the user states it."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from numbers import Integral, Real
from typing import Any

from ... import options
from ...errors import InputError


@dataclass(frozen=True)
class Contract:
    """Some loads, and the generators that may serve them. One of each makes a bilateral contract.

    Args:
        name: What results call it.
        gens: Generator rows, counted from 1.
        buses: Buses whose whole load it takes.
        load_p_mw: {bus: MW}, where it takes a part of the load.
        load_q_mvar: {bus: Mvar}. Where that is not given, its load has the bus's power factor.
        weight_p, weight_q: A deviation d between its generation and its load costs ½·weight·d², in $/MW²h and
            $/Mvar²h. With 0 that power is dispatched centrally.
    """

    name: str
    _: KW_ONLY
    gens: Sequence[int] = ()
    buses: Sequence[int] = ()
    load_p_mw: Mapping[int, float] = field(default_factory=dict)
    load_q_mvar: Mapping[int, float] = field(default_factory=dict)
    weight_p: float = 10.0
    weight_q: float = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"a contract's name must be some text; got {self.name!r}")
        try:
            vars(self).update(
                gens=distinct_numbers("gens", self.gens),
                buses=distinct_numbers("buses", self.buses),
                load_p_mw=amounts("load_p_mw", self.load_p_mw),
                load_q_mvar=amounts("load_q_mvar", self.load_q_mvar),
                weight_p=options.positive("weight_p", self.weight_p, or_zero=True),
                weight_q=options.positive("weight_q", self.weight_q, or_zero=True),
            )
            if not self.gens:
                raise InputError("it has no generator; list their rows in gens")
            if both := {*self.load_p_mw, *self.load_q_mvar}.intersection(self.buses):
                bus = min(both)
                raise InputError(f"buses gives it the whole load of bus {bus}, and it also takes a part of that load")
        except InputError as error:
            raise InputError(f"contract {self.name!r}: {error}") from None


def distinct_numbers(name: str, values: Any) -> tuple[int, ...]:
    """One bus or row number, or several without a repeat."""
    listed = list(values) if isinstance(values, Iterable) and getattr(values, "shape", None) != () else [values]
    seen: dict[int, None] = {}
    for value in listed:
        if isinstance(value, bool) or not isinstance(value, Integral):
            raise InputError(f"{name} must name buses or rows by whole numbers; got {value!r:.80}")
        if int(value) in seen:
            raise InputError(f"{name} lists {value} twice")
        seen[int(value)] = None
    return tuple(seen)


def amounts(name: str, values: Any) -> dict[int, float]:
    """A finite value for each of some buses or rows."""
    if not isinstance(values, Mapping):
        raise InputError(f"{name} must map bus or row numbers to values, as in {{2: 15.0}}; got {values!r:.80}")
    for key, value in values.items():
        if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
            raise InputError(f"{name} must hold finite numbers; got {value!r:.80} for {key}")
    return dict(zip(distinct_numbers(name, values), map(float, values.values()), strict=True))
