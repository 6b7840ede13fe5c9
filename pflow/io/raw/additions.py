"""What pflow adds to a RAW file, so that it reads back what version 33 has no field for. Other programs pass over it.

Format 1 has one addition: an unscalable load with the identifier FX is a fixed injection. Format 2 says so in the
header's comment, and may end a record in a comment such as `/ pflow extra_mvar=12.5`:

    static_gen   the load is a static generator, with this unit identifier
    unit_id      the identifier of a switched shunt
    movable      the locked shunt holds no voltage, but an optimal power flow may move it: 1 in steps, 2 continuously
    switch       the branch is a switch of this kind. `normally_open=1` and `stuck=1` may come with it
    extra_mvar   what a converter, or a FACTS device's series element, supplies beyond what its record gives
    shunt_mvar   what a FACTS device's shunt element supplies
    applied_table  the winding has this correction table, whose factor is in its impedance already
    stands_in    the load or shunt makes up for such a field as follows, and pflow passes over it

An addition under a field's own name, such as `MDC=0:1`, says that pflow reads 1 as long as the field holds 0. The
field then has the value with which other programs solve the same network as pflow.
"""

import re
from collections.abc import Iterable
from urllib.parse import quote, unquote

from ..records import Line

FORMAT = 2
WRITER = "written by pflow"
SIGNATURE = f"{WRITER} in its format {FORMAT}"
FIXED_ID = "FX"

_SIGNATURE = re.compile(r"/ written by pflow in its format (\d{1,9})")
_MARK = "/ pflow "
_COMMENTS = re.compile(rf"(?:{_MARK}(?:\w++=[^\s,;]*+\s*+)++)++[\s,;]*+$")
_ADDITION = re.compile(r"(\w++)=([^\s,;]*+)")


def format_of(header: str) -> int:
    """The version of a file's additions. A file from elsewhere is read as format 1."""
    return int(found[1]) if (found := _SIGNATURE.search(header)) else 1


def read(lines: Iterable[Line]) -> dict[int, dict[str, str]]:
    """The additions of each line that has some."""
    comments = {number: found[0] for number, line in lines if _MARK in line and (found := _COMMENTS.search(line))}
    return {
        number: {key: unquote(value) for key, value in _ADDITION.findall(text)} for number, text in comments.items()
    }


def meant(cell: str, addition: str | None) -> str:
    """What pflow reads for a field, given the addition under its name."""
    written, _, value = (addition or "").partition(":")
    return value if addition and cell == written else cell


def comment(**values: str | float) -> str:
    """The end of a record that has these additions. It is empty if there are none."""
    words = [f"{key}={quote(str(value), safe='+:')}" for key, value in values.items()]
    return f" {_MARK}{' '.join(words)}" if words else ""


def instead(written: float | str, value: float | str) -> str:
    """The addition for a field that holds one number, and stands for another."""
    return ":".join(str(number).removesuffix(".0") for number in (written, value))
