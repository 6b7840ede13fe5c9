"""The solver settings of a PWF file: the options of DOPC and of the command EXLF, and some constants of DCTE."""

import re
from typing import Any

from ...network.file_settings import FileSetting
from ...table import some
from .sections import PwfFile

_OPTION = re.compile(r"\b([A-Z0-9]{4})(?: ([LD]))?(?!\S)")
# What each option does when it is on, and the options that match that.
_OPTIONS: dict[str, tuple[str, dict[str, Any] | None]] = {
    "NEWT": ("Newton's method", {}),
    "QLIM": ("reactive limits hold", {"q_limits": True}),
    "CREM": ("units hold remote voltages", {"remote_control": True}),
    "CTAP": ("taps hold voltages", {"tap_control": True}),
    "CPHS": ("phase shifters hold flows", {"shifter_control": True}),
    "BPSI": ("units share the slack", {"shared_slack": True}),
    "FLAT": ("start flat", {"start": "flat"}),
    "STEP": ("steps are limited in size", {}),
    "VLIM": ("load buses of type 3 are held within their voltage limits", None),
    "CINT": ("areas hold their exports", {"area_interchange": True}),
}


def file_settings(file: PwfFile, base_mva: float) -> list[FileSetting]:
    """A later line overrules an earlier one. Options that are not known here, mostly of reports, share one row."""
    states: dict[str, str] = {}
    for _, line in sorted([*file.lines["DOPC"], *file.solve_options]):
        states |= {name: state or "L" for name, state in _OPTION.findall(line.upper())}
    settings = [
        FileSetting(name, "L", meaning, options) if states[name] == "L" else FileSetting(name, "D", "switched off", {})
        for name, (meaning, options) in _OPTIONS.items()
        if name in states
    ]
    if (mismatch := file.constant("TEPA")) > 0:
        tol = {"tol": float(f"{mismatch / base_mva:.6g}")}
        settings.append(FileSetting("TEPA", f"{mismatch:g}", "the largest mismatch, in MW", tol))
    if (most := file.constant("ACIT")) >= 1:
        settings.append(FileSetting("ACIT", f"{most:g}", "the most iterations", {"max_iterations": int(most)}))
    if others := [name for name, state in states.items() if state == "L" and name not in _OPTIONS]:
        settings.append(FileSetting("others", "L", some(others, 12), None))
    return settings
