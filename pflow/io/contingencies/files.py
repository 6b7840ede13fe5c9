"""Tells the formats of contingency lists apart, and reads each with its own reader."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...network.model import Network
from ...network.outage import Outage
from ..text import read_text
from .cases import Cases, offering_to_go_on
from .finder import Finder

_BY_SUFFIX = {".con": "con", ".aux": "aux", ".pwf": "dctg", ".dctg": "dctg"}
_TABLES = (".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".m")
# Files that go with a list of outages: what they hold, their option, and a sign of their content.
_COMPANIONS = {
    ".mon": ("monitored elements", "monitor", r"^[ \t]*MONITOR[ \t]+\S"),
    ".sub": ("subsystems", "subsystems", r"^[ \t]*(?:SUB)?SYSTEM[ \t]+\S"),
}
_SIGNS = {
    "dctg": [r"^DCTG(?: +[A-Z0-9]{4})* *$"],
    "aux": [r"^[ \t]*(?:DATA *\( *(?:Contingency|CTGElement)|Contingency(?:Element)? *\()", r"^[ \t]*\{"],
    "con": [r"^[ \t]*(?:CONTINGENCY|SINGLE|DOUBLE|INCLUDE)[ \t]+\S", r"^[ \t]*END[ \t]*(?:$|/)"],
}


def kind_of(path: Path) -> str:
    """One of "con", "aux" and "dctg", by the suffix or else by the content; nothing for a table."""
    if (suffix := path.suffix.lower()) in _BY_SUFFIX or suffix in _TABLES or not path.is_file():
        return _BY_SUFFIX.get(suffix, "")
    try:
        text = read_text(path)
    except InputError:  # a workbook, or a fault that the reader of tables will name
        return ""
    return next((kind for kind, signs in _SIGNS.items() if all(_has(text, sign) for sign in signs)), "")


def refuse_companion(path: Path) -> None:
    """Raise an error for a file of monitored elements or of subsystems that is given as a list of outages."""
    if (suffix := path.suffix.lower()) in _TABLES:
        return
    for own, (what, option, sign) in _COMPANIONS.items():
        with suppress(InputError):  # a workbook
            suffix = own if suffix not in _COMPANIONS and _has(read_text(path), sign) else suffix
        if suffix == own:
            raise InputError(f"{path} holds {what} and no outages; give it as the option {option}")


def _has(text: str, sign: str) -> bool:
    return re.search(sign, text, re.IGNORECASE | re.MULTILINE) is not None


def read_cases(
    path: Path, kind: str, net: Network, subsystems: Any, keep_going: bool, takes_actions: bool
) -> tuple[list[Outage], tuple[str, ...]]:
    """The outages of a file of that kind, in its order, and notes on them."""
    finder, cases = Finder(net), Cases(keep_going, takes_actions)
    with offering_to_go_on():
        if kind == "con":
            from .psse_con import read_con
            from .psse_sub import subsystems_of
            from .scopes import Names

            known, cases.notes = subsystems_of(subsystems, finder, keep_going)
            read_con(path, Names(finder, known), cases)
        elif kind == "aux":
            from .powerworld import read_aux

            read_aux(path, finder, cases)
        else:
            from .anarede import read_dctg

            read_dctg(path, finder, cases)
    if not cases.outages:
        raise InputError("; ".join([f"{path}: the file lists no outage", *cases.notes]))
    return cases.finished()
