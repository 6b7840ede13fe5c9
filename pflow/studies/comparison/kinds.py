"""The three studies whose methods can be compared."""

import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

from ...interior_point import directions, published
from ...network.model import Network
from ...opf.objectives import OBJECTIVES
from ...powerflow import methods
from .. import continuation, optimal_power_flow
from ..power_flow import PowerFlow
from .checks import Check, ContinuationCheck, OptimumCheck, PowerFlowCheck

Options = Mapping[str, Any]

# The options that say how a problem is solved. All others say what the problem is.
_OF_METHODS = {"tol", "max_iterations", "published", "dense_measures", "step_tol", "damping_floor", "q_schedule"}
_OF_METHODS |= {"step", "min_step", "max_steps", "gain", "detection", "cut", "first_load_factor", "barrier"}
_OF_METHODS |= {"barrier_tol", "centring", "step_fraction", "clamp", "distance", "corrections", "step_gain"}
_PLURAL = {"method": "methods", "start": "starts", "objective": "objectives"}


class Kind(NamedTuple):
    """A study. Its first method is the default one, and gives the reference answer."""

    study: Any
    methods: Collection[str]
    starts: Collection[str]
    default_start: Callable[[Options], str]
    objectives: Collection[str]
    check: Callable[[Network, str, Options], Check]
    takes: Callable[[str, Options], bool]  # whether a method can run with some options

    @property
    def options(self) -> list[str]:
        """Those that a comparison passes on."""
        return [name for name in inspect.signature(self.study).parameters if name not in ("net", *_PLURAL)]


def problem_options(options: Options) -> dict[str, Any]:
    """Those on which a solution depends."""
    return {name: value for name, value in options.items() if name not in _OF_METHODS}


def has_controls(options: Options) -> bool:
    """Whether devices regulate in a power flow or along a curve."""
    names = ("tap_control", "shifter_control", "remote_control", "shared_slack", "area_interchange", "controls")
    return any(options.get(name) and options[name] != "none" for name in names)


def _power_flow_takes(method: str, options: Options) -> bool:
    if has_controls(options) and method not in ("auto", "newton"):
        others = {name: value for name, value in options.items() if name not in ("tap_control", "shifter_control")}
        if has_controls(others) or method not in methods.WITH_TRANSFORMERS:
            return False
    if "damping_floor" in options and not method.startswith("levenberg"):
        return False
    if method == "dc":
        return not any(options.get(name) for name in ("q_limits", "step_tol", "dense_measures"))
    return method != "auto" or not options.get("step_tol")


KINDS = {
    "pf": Kind(
        study=PowerFlow,
        methods=("auto", *methods.METHODS, "dc"),
        starts=("flat", "case", "dc"),
        default_start=lambda _: "flat",
        objectives=("",),
        check=PowerFlowCheck,
        takes=_power_flow_takes,
    ),
    "cpf": Kind(
        study=continuation.ContinuationPowerFlow,
        methods=continuation.METHODS,
        starts=("case", "flat", "dc"),
        default_start=lambda _: "case",
        objectives=("",),
        check=ContinuationCheck,
        takes=lambda method, options: method != "exact_events" or not options.get("published"),
    ),
    "opf": Kind(
        study=optimal_power_flow.OptimalPowerFlow,
        methods=tuple(directions.METHODS),
        starts=optimal_power_flow.STARTS,
        default_start=lambda options: "flat" if options.get("published") else "smoothed",
        objectives=tuple(OBJECTIVES),
        check=OptimumCheck,
        takes=lambda method, options: method in published.METHODS or not options.get("published"),
    ),
}
