"""The line of every key and list item of a TOML text, which `tomllib` does not keep."""

import re
import tomllib

Place = tuple[str | int, ...]  # the keys and list indices that lead to a value

_TOKEN = re.compile(
    r'''"""(?:\\.|[^\\])*?"{3,5}|'{3}.*?'{3,5}|"(?:\\.|[^"\\])*"|'[^']*'|\#[^\n]*|[\n\[\]{},=]|[^\s\[\]{},="'\#]+''',
    re.DOTALL,
)


class Lines:
    """Walks a text that is known to be valid TOML."""

    def __init__(self, text: str) -> None:
        self._tokens: list[tuple[str, int]] = []
        line = 1
        for token in _TOKEN.findall(text + "\n"):
            if token[0] != "#":
                self._tokens.append((token, line))
            line += token.count("\n")
        self._tokens.reverse()
        self._lines: dict[Place, int] = {}
        self._last_item: dict[Place, int] = {}
        table: Place = ()
        while self._skip("\n"):
            if self._tokens[-1][0] == "[":
                table = self._header()
            else:
                self._pair(table)

    def of(self, place: Place) -> int:
        """The line of a place, or of the nearest table around it; 0 for the top of the file."""
        while place and place not in self._lines:
            place = place[:-1]
        return self._lines.get(place, 0)

    def _skip(self, *tokens: str) -> str:
        """Drop any of these tokens, and show the next one."""
        while self._tokens and self._tokens[-1][0] in tokens:
            self._tokens.pop()
        return self._tokens[-1][0] if self._tokens else ""

    def _key(self, place: Place, end: str) -> Place:
        """Read a dotted key up to `end`. A list of tables on the way stands for its latest table."""
        text, line = "", self._tokens[-1][1]
        while (token := self._tokens.pop()[0]) != end:
            text += token
        nested = tomllib.loads(text + "=0")
        while nested:
            if place in self._last_item:
                place += (self._last_item[place],)
            ((name, nested),) = nested.items()
            place += (name,)
            self._lines.setdefault(place, line)
        return place

    def _header(self) -> Place:
        line = self._tokens.pop()[1]
        listed = self._skip() == "["
        self._skip("[")
        place = self._key((), "]")
        self._skip("]")
        if listed:
            self._last_item[place] = self._last_item.get(place, -1) + 1
            place += (self._last_item[place],)
        self._lines[place] = line
        return place

    def _pair(self, table: Place) -> None:
        self._value(self._key(table, "="))

    def _value(self, place: Place) -> None:
        token, line = self._tokens.pop()
        self._lines.setdefault(place, line)
        if token in ("[", "{"):
            item = 0
            while self._skip("\n", ",") not in ("]", "}"):
                if token == "[":
                    self._value((*place, item))
                else:
                    self._pair(place)
                item += 1
            self._tokens.pop()
        while self._skip() not in ("\n", ",", "]", "}"):  # the time of day after a date
            self._tokens.pop()
