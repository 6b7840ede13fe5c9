"""From the answers to one problem to their rows of the table `run`."""

from typing import Any, NamedTuple

import numpy as np

from ...continuation.published import ESTIMATE
from ...errors import InputError
from ...powerflow.status import SUSPECT_ROOT
from .answer import Answer
from .checks import Check, Finding
from .result import APPROXIMATE, ERROR, SUBOPTIMAL, WRONG_ANSWER

LEAST_TOLERANCE = 1e-5  # pu. An answer within this can be the best one, against which the others are measured
_GAP_PER_TOLERANCE = 10.0


class Judged(NamedTuple):
    """An answer, with what its check found."""

    answer: Answer
    finding: Finding
    tolerance: float

    @classmethod
    def of(cls, answer: Answer, check: Check, tolerance: float) -> "Judged":
        if answer.status == ESTIMATE:  # a load factor without a point
            return cls(answer, Finding(value=answer.load_factor), tolerance)
        if answer.v is None:
            return cls(answer, Finding(), tolerance)
        try:
            with np.errstate(all="ignore"):  # an answer may hold anything
                return cls(answer, check.judge(answer, answer.v, tolerance), tolerance)
        except InputError as error:
            return cls(Answer(status=ERROR, diagnosis=str(error)) if answer.converged else answer, Finding(), tolerance)

    @property
    def is_sharp(self) -> bool:
        """Whether others can be measured against it."""
        return self.answer.converged and self.finding.error <= LEAST_TOLERANCE and not self.finding.root


def best_of(judged: list[Judged], sense: float) -> Judged | None:
    """The sharp answer with the best value, or the first if no value is better than another."""
    return min((own for own in judged if own.is_sharp), key=lambda own: sense * own.finding.value, default=None)


def cells(judged: Judged, best: Judged | None, sense: float, is_dc: bool) -> dict[str, Any]:
    """What the table says of one answer."""
    answer, finding, tolerance = judged
    gap = _gap(judged, best, sense) if best and answer.converged else np.nan
    status, diagnosis, solved = answer.status, answer.diagnosis, False
    if not answer.converged:
        pass
    elif finding.error > tolerance:
        status = APPROXIMATE if is_dc else WRONG_ANSWER
        diagnosis = f"The answer misses {finding.place} by {finding.error:.3g} pu."
    elif finding.root:
        status, diagnosis = finding.root[0], f"The equations hold, but not at a normal point: {finding.root[1]}."
    elif status == ESTIMATE:
        solved = bool(abs(gap) <= _GAP_PER_TOLERANCE * tolerance)
    elif sense and best and gap > _GAP_PER_TOLERANCE * tolerance:
        status, diagnosis = SUBOPTIMAL, f"The answer is feasible, but another has the value {best.finding.value:.8g}."
    else:
        solved = status != SUSPECT_ROOT
    conditions = answer.history.get("condition_number", np.empty(0))
    return {
        "status": status,
        "solved": solved,
        "iterations": answer.iterations,
        "seconds": answer.seconds,
        "error_pu": finding.error,
        "value": finding.value if answer.converged and status != APPROXIMATE else np.nan,
        "gap": gap,
        "condition_number": conditions[-1] if len(conditions) else np.nan,
        "diagnosis": diagnosis,
    }


def _gap(judged: Judged, best: Judged, sense: float) -> float:
    """How much worse the value is, relative to the best or to 1; for a power flow, how far the voltages are."""
    if sense:
        return sense * (judged.finding.value - best.finding.value) / max(1.0, abs(best.finding.value))
    assert judged.answer.v is not None and best.answer.v is not None
    with np.errstate(all="ignore"):
        return float(np.abs(judged.answer.v - best.answer.v)[np.isfinite(best.answer.v)].max())
