"""Which controls a study has turned on, and the note on those that the network has besides."""

from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import numpy as np

from ... import options
from ...errors import InputError
from ...network.shunts import movable
from ...notes import Note
from ..case import Case

FAST = ("q_limits", "remote_control", "svc", "continuous_shunt", "converter")
ALL = (*FAST, "discrete_shunt", "tap_changer", "phase_shifter")
_WORDS = {"none": (), "fast": FAST, "all": ALL}

Kinds = str | Iterable[str]


def kinds_of(name: str, value: Any) -> tuple[str, ...]:
    """The kinds that an option such as `controls` names, in the order of `ALL`."""
    if isinstance(value, str) and value in _WORDS:
        return _WORDS[value]
    chosen = set[str]()
    words = value.replace(" ", "").split(",") if isinstance(value, str) else value if np.iterable(value) else [value]
    for word in words:
        if not isinstance(word, str) or word not in (*_WORDS, *ALL):
            raise InputError(f"{name} must be none, fast, all, or some of {', '.join(ALL)}; got {word!r}")
        chosen.update(_WORDS.get(word, (word,)))
    return tuple(kind for kind in ALL if kind in chosen)


class Step(NamedTuple):
    """Where a device stands and why, as a row of a screen's `action` has it."""

    kind: str
    element: int
    id: str
    setting: float  # NaN for the stored one
    reason: str


Steps = tuple[Step, ...] | None


class ControlOptions(NamedTuple):
    """`kinds` are those of `ALL`. The first two flags move taps and shifters continuously, whatever the kinds."""

    kinds: tuple[str, ...] = ()
    tap_control: bool = False
    shifter_control: bool = False
    shared_slack: bool = False
    area_interchange: bool = False
    by_given_shares: bool = False  # else units that regulate one bus share by range
    sharing_areas: tuple[int, ...] | None = None  # those whose units share the slack, unless all do
    idle_units: tuple[int, ...] = ()  # generator rows that share none of it, even if no other unit is left to
    settled: tuple[str, ...] = ()  # kinds that have acted already, and that no note calls off
    steps: Steps = None  # if given, the stepping devices take these and no others

    @classmethod
    def of(cls, controls: Kinds, name: str = "controls", remote_control: bool = False, **flags: Any) -> Self:
        """From a study's options, which are checked here."""
        kinds = kinds_of(name, controls)
        checked: dict[str, Any] = {key: options.flag(key, value) for key, value in flags.items()}
        every = kinds_of(name, (*kinds, "remote_control")) if options.flag("remote_control", remote_control) else kinds
        return cls(every, by_given_shares="remote_control" in kinds, **checked)

    @property
    def has_devices(self) -> bool:
        """Whether anything is on besides the units' reactive limits."""
        return self.moves_voltages or self.shared_slack or self.area_interchange

    @property
    def moves_voltages(self) -> bool:
        """Whether that is more than who makes up active power."""
        return bool(set(self.kinds) - {"q_limits"}) or self.tap_control or self.shifter_control

    def moves(self, kind: str) -> bool:
        """Whether a kind is on, by steps or continuously."""
        return kind in self.kinds or {"tap_changer": self.tap_control, "phase_shifter": self.shifter_control}.get(
            kind, False
        )


def unused_controls(case: Case, on: ControlOptions, offered: tuple[str, ...]) -> list[str]:
    """One note on the controls that the network has and that are off. It names only options among those `offered`."""
    net, counts = case.grid.net, dict[str, Any](dict.fromkeys(ALL, 0))
    counts["tap_changer"], counts["phase_shifter"] = np.count_nonzero(net.tap_changer.bus), len(net.phase_shifter)
    counts["remote_control"] = len(case.remote_units)
    if len(shunt := net.shunt):
        for mode in ("discrete", "continuous"):
            counts[f"{mode}_shunt"] = np.count_nonzero(movable(shunt) & (shunt.mode == mode))
    if len(svc := net.svc):
        counts["svc"] = np.count_nonzero(svc.in_service & (svc.vm_set_pu > 0))
    if len(ends := net.converter):
        follows = (
            (ends.vm_set_pu > 0) & (ends.gen == 0)
            | (ends.bridges > 0)
            | (net.link.emulation_mw_per_deg[ends.link - 1] != 0)
        )
        counts["converter"] = np.count_nonzero(follows & ends.in_service & net.link.in_service[ends.link - 1])
    off = [kind for kind in _EFFECTS if counts[kind] and not on.moves(kind) and kind not in on.settled]
    if not off:
        return []
    parts = [
        f"{counts[kind]} {_EFFECTS[kind]}" + (f" ({_FLAGS[kind]} is off)" if _FLAGS.get(kind) in offered else "")
        for kind in off
    ]
    word = "fast" if set(off) <= set(FAST) else "all"
    advice = f'; controls="{word}" lets them act' if "controls" in offered else ""
    return [Note("control_off", f"controls are off: {', '.join(parts)}{advice}")]


_FLAGS = {"tap_changer": "tap_control", "phase_shifter": "shifter_control", "remote_control": "remote_control"}
_EFFECTS = {
    "tap_changer": "tap changer(s) keep their stored ratio",
    "phase_shifter": "phase shifter(s) keep their stored shift",
    "remote_control": "unit(s) hold their own bus's stored voltage instead of a remote one's",
    "discrete_shunt": "switched shunt(s) keep their stored steps",
    "continuous_shunt": "continuous shunt(s) keep their stored Mvar",
    "svc": "SVC(s) or STATCOM(s) do not follow their characteristic",
    "converter": "HVDC converter(s) keep their stored power",
}
