"""The result of a `MarginScreen`."""

from dataclasses import dataclass, field

from ...continuation.result import ContinuationResult
from ...runs.inputs import OptionValues
from ...table import Bools, Floats, Ints, Labels, Result, ResultTable, Texts


class OutageMargins(ResultTable):
    """A row for each outage, in the order of the request. `status` is the kind of end, or why none was found."""

    name: Texts
    branch: Labels
    from_bus: Labels
    to_bus: Labels
    circuit: Texts
    converged: Bools
    status: Texts
    rank: Ints
    max_load_factor: Floats
    margin_mw: Floats
    margin_pct: Floats
    secure: Bools
    end_bus: Labels
    weakest_bus: Labels
    islanding: Bools
    lost_load_mw: Floats
    new_reference_bus: Labels
    lost_link_mw: Floats
    refusal: Texts


@dataclass(frozen=True, eq=False, repr=False)
class MarginScreenResult(Result):
    """The result of `MarginScreen.solve`. `converged`, `status` and `diagnosis` are the intact grid's.

    Attributes:
        base: The continuation of the intact grid.
    """

    converged: bool
    status: str
    diagnosis: str
    outage: OutageMargins
    base: ContinuationResult
    notes: tuple[str, ...]
    option: OptionValues = field(default_factory=OptionValues.empty, compare=False)
    version: str = ""

    def __repr__(self) -> str:
        return f"MarginScreenResult({len(self.outage)} outages, {(~self.outage.secure).sum()} not secure)"
