"""A line of a RAW file cut into its fields, and the lines that are no record."""

import re

# RAW has no escape for an apostrophe in a name. So one closes the name only if what follows can be further fields:
# perhaps numbers between blanks, and then a comma, a comment, the end of the line or the opening of another name.
_CLOSES = r"""(?:\s++[-+\d.][-+\d.eE]*+(?=[\s,;/]|$))*+(?:\s*+(?:[,;/]|$)|\s++['"](?!\s*+(?:[,;]|$)))"""
QUOTED = rf"""'[^']*+(?:'(?!{_CLOSES})[^']*+){{0,4}}+'(?={_CLOSES})|'[^']*+(?:'(?=[^\W\d])[^']*+)*'|"[^"]*+\""""
END = re.compile(r"\s*+0(?:[\s,]*+$|[\s,]*+/|\s++[A-Za-z]|\s*+,[\s,0.]*+(?:/|$))")
BARE_END = re.compile(r"\s*+0\s*+(?:/|$)")
QUIT = re.compile(r"\s*+[Qq][\s,]*+(?:/|$)")
SYSTEM_WIDE = re.compile(r"\s*+(?:GENERAL|GAUSS|NEWTON|ADJUST|TYSL|SOLVER|RATING)\s*+,", re.IGNORECASE)
OLD_BUS = re.compile(r"""\s*+(?:[-+\d.eE]++[\s,]++){9}['"]""")  # until version 23 the name follows the angle
NUMBER = re.compile(r"[-+]?\.?\d[-+\d.eE]*+")
_FIELD = re.compile(rf"""\s*+({QUOTED}|[^\s,/]++|(?=,))\s*+,?|\s*+/.*|\s++""")


def split(line: str) -> list[str]:
    """A record's fields, with their quotes. Commas or blanks part them, and a slash starts a comment."""
    return _FIELD.findall(line)


def width(line: str) -> int:
    """The number of fields up to the last that is given."""
    return max((place for place, cell in enumerate(split(line), 1) if cell), default=0)


def is_quoted(cell: str) -> bool:
    """Whether a field is text in quotes."""
    return cell[:1] in ("'", '"')
