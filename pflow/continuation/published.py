"""The continuation as printed: a straight predictor, and a corrector that switches limit states as it goes.

Its end depends on the step, only brackets the nose, and can miss a limit-induced collapse.
"""

import numpy as np

from ..model.limit_states import LIMIT_NAMES
from .curve import Curve
from .step_rules import LocalParameter, Rule
from .tracer import STEP_FLOOR, STEP_LIMIT, Event, Steps, Trace

ESTIMATE = "estimate"


def follow(curve: Curve, steps: Steps, rule: Rule) -> Trace:
    """Take the rule's steps, halving one whose corrector fails, until it stops or the load's slope turns."""
    trace, ending = Trace([curve.save()]), STEP_LIMIT
    curve.factorise()
    curve.differentiate(curve.long())
    with np.errstate(all="ignore"):
        for _ in range(steps.most):
            length, border = rule(curve) or (0.1, curve.normal.copy())
            if rule.estimate or (isinstance(rule, LocalParameter) and curve.rise <= 0):
                ending, trace.estimate = ESTIMATE, rule.estimate
                break
            origin = trace.points[-1]
            while steps.least <= abs(length) < np.inf:
                curve.shift(length * curve.tangent)
                if curve.settle(border):
                    break
                curve.restore(origin)
                length /= 2
            else:
                ending = STEP_FLOOR
                break
            curve.differentiate(border)
            trace.points.append(curve.save())
            for entry in np.flatnonzero(curve.point.limit_state != origin.state.limit_state):
                trace.mark(LIMIT_NAMES[curve.point.limit_state[entry]], int(curve.case.limits.bus[entry]))
    trace.end, trace.tangent = (
        Event(int(np.argmax([point.load_factor for point in trace.points])), ending, -1),
        curve.tangent.copy(),
    )
    return trace
