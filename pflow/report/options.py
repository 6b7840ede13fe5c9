"""A result's recorded options, in words."""

import re
from typing import Any

from ..notes import code_of
from . import wording

# These decide what a verdict means, so they are told even at their defaults.
_DEFAULTS = {
    "outages": "outages: every branch",
    "controls": "controls off",
    "q_limits": "reactive limits not held",
    "pickup": "the slack makes up lost power",
    "rating": "rating A",
    "vm_min_pu": "each bus's own voltage band",
}
_PHRASES = {
    "outages": "outages: {}",
    "pairs": "every two outages together",
    "second_outages": "each followed by: {}",
    "remedies": "remedial actions: {}",
    "controls": "controls: {}",
    "outage_controls": "controls after an outage: {}",
    "pickup": "lost power made up by {}",
    "rating": "rating {}",
    "outage_rating": "rating {} after an outage",
    "outage_duration_s": "temporary limits of {} s after an outage",
    "current_ratings": "ratings checked as currents",
    "vm_min_pu": "voltage at least {} pu",
    "vm_max_pu": "voltage at most {} pu",
    "outage_vm_min_pu": "at least {} pu after an outage",
    "outage_vm_max_pu": "at most {} pu after an outage",
    "vm_drop_pu": "a drop of at most {} pu",
    "vm_rise_pu": "a rise of at most {} pu",
    "monitor": "watched: {}",
    "monitor_branches": "watched branches: {}",
    "monitor_buses": "watched buses: {}",
    "required_margin_pct": "a margin of {} % required",
}
_WHOLE = {
    ("q_limits", "True"): "reactive limits held",
    ("q_limits", "False"): "reactive limits not held",
    ("outage_vm_min_pu", "emergency"): "at least the emergency voltage after an outage",
    ("outage_vm_max_pu", "emergency"): "at most the emergency voltage after an outage",
}
_UNTOLD = ("net", "details", "explain_unsolved")  # the title has the first, and the others change no answer
_FILE = re.compile(r"(?:.*[/\\])?([^/\\]+\.[A-Za-z]\w{0,6})")  # which is told without its folder
_LONGEST = 160


def given_options(result: Any) -> dict[str, str]:
    """Those that are not at their defaults."""
    option = result.option
    return dict(zip(option.name[~option.is_default], option.value[~option.is_default], strict=True))


def options_in_words(result: Any) -> list[str]:
    """The main ones first. A folder that is older than the record has none."""
    values, given = dict(zip(result.option.name, result.option.value, strict=True)), given_options(result)
    told = [name for name in dict.fromkeys([*_DEFAULTS, *_PHRASES, *given]) if name in values and name not in _UNTOLD]
    if given.keys() & {"controls", "outage_controls"} and "q_limits" not in given and values["q_limits"] == "False":
        told.remove("q_limits")  # the controls may hold them
    if given.keys() & {"vm_max_pu", "monitor"} and "vm_min_pu" in told and "vm_min_pu" not in given:
        told.remove("vm_min_pu")
    return [
        _phrase(name, values[name]) if name in given or name == "q_limits" else _DEFAULTS.get(name, "") for name in told
    ]


def partly_watched(result: Any) -> str:
    """The caveat of a study that lists the violations of some elements only."""
    is_partly = given_options(result).keys() & {"monitor", "monitor_branches", "monitor_buses"}
    return "only the chosen elements are watched" if is_partly else ""


def left_out(result: Any) -> str:
    """The caveat of a study that did not apply all that its contingency and monitor files ask for."""
    is_short = {"block_skipped", "statement_refused", "after_end"} & set(map(code_of, result.notes))
    return "a part of the study's files is not applied, as the notes tell" if is_short else ""


def _phrase(name: str, value: str) -> str:
    if all(files := [_FILE.fullmatch(one) for one in value.removeprefix("[").removesuffix("]").split(", ")]):
        value = ", ".join(found[1] for found in files if found)
    plain = wording.spelled(name) if value == "True" else f"{wording.field_name(name)}: {{}}"
    return _WHOLE.get((name, value)) or _PHRASES.get(name, plain).format(wording.shortened(value, _LONGEST))
