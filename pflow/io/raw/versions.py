"""Which layout a RAW file has. Until version 30 the header has no field for that, so the records must often tell."""

import re
from collections.abc import Sequence
from itertools import groupby

from ..records import Line
from .layout import FIRST_WITH_WINDINGS
from .tokens import END, OLD_BUS, QUIT, SYSTEM_WIDE, is_quoted, split, width

_IN_COMMENT = re.compile(r"(?:PSS\W{0,3}(?:R|tm)?\W?E\W|rawd)(\d\d)\b", re.IGNORECASE)


def named_in_comment(header: str) -> int:
    """The version that the header's comment names, or 0."""
    return int(found[1]) if (found := _IN_COMMENT.search(header)) else 0


def from_records(body: Sequence[Line]) -> int:
    """The latest of the versions whose layout the records have."""
    first = body[0][1] if body else ""
    if OLD_BUS.match(first):
        return 23
    if SYSTEM_WIDE.match(first) or END.match(first):
        return 34
    if width(first) not in (10, 11):
        return 33
    if has_taps_in_branches(body):
        return FIRST_WITH_WINDINGS - 1
    # After the two-terminal lines come those of VSCs, which begin with a name. Earlier the switched shunts come there.
    after_dc = _section(body, 7)
    return 28 if after_dc and not is_quoted(split(after_dc[0])[0]) and width(after_dc[0]) > 5 else 30


def has_taps_in_branches(body: Sequence[Line]) -> bool:
    """Whether a file with loads but no fixed shunts has its transformers among the branches."""
    if after_branches := _section(body, 4):  # adjustments have a circuit where transformers have a third bus
        return is_quoted([*split(after_branches[0]), "", ""][2]) or min(map(width, after_branches)) > 7
    return any("." in "".join(split(line)[13:14]) for line in _section(body, 3))  # GJ, where STAT stands later


def of_switched_shunts(version: int, lines: Sequence[Line]) -> int:
    """The layout of the switched shunts of an old file. Writers disagree on which version added RMIDNT."""
    places = {place for _, line in lines for place, cell in enumerate(split(line)) if is_quoted(cell)}
    if places == {5}:
        return 29
    return 28 if version == 29 and not places and any(split(line)[5:6] != [""] for _, line in lines) else version


def _section(body: Sequence[Line], place: int) -> list[str]:
    """The lines of a section, by its place from 0."""
    for is_end, group in groupby((line for _, line in body), lambda line: bool(END.match(line) or QUIT.match(line))):
        lines = list(group)
        if place == 0 and not is_end:
            return lines
        place -= is_end * len(lines)
        if place < 0:
            break
    return []
