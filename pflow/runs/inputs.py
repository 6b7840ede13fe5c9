"""All that a study's result depends on, by the names of its arguments."""

import os
from collections.abc import Mapping, Sized
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from .. import __version__
from ..network.model import Network
from ..table import Bools, Columns, DeferredTable, Texts, texts

_PLACES = ("threads", "client", "out", "resume", "overwrite")  # they say where a study runs, and change no result
_AFTERWARDS = ("explain_unsolved",)  # they change no chunk, so a run may be resumed with other values
_MOST_SHOWN, _LONGEST_TEXT = 20, 400


class OptionValues(DeferredTable):
    """A row for each option that a study had, with its value in words. A long list is cut short."""

    name: Texts
    value: Texts
    is_default: Bools


class Inputs(NamedTuple):
    """The arguments that are not at their defaults, the defaults of all, and the former again in words."""

    given: dict[str, Any]
    defaults: dict[str, Any]
    shown: dict[str, str]

    @classmethod
    def of(cls, study: Any, arguments: Mapping[str, Any], **checked: Any) -> "Inputs":
        """From the `locals()` of a study's constructor, so that an option which it gains cannot be forgotten here.

        `checked` stands for the arguments that name a file or are iterables, as arrays and mappings of their content.
        """
        defaults = {name: value for name, value in study.__init__.__kwdefaults__.items() if name not in _PLACES}
        own = {"net": arguments["net"]} | {
            name: arguments[name]
            for name, default in defaults.items()
            if arguments[name] is not default and not _is_default(arguments[name], defaults, name)
        }
        given = {name: value for name, value in own.items() if name not in (*_AFTERWARDS, *checked)}
        given |= {name: value for name, value in checked.items() if not _is_default(value, defaults, name)}
        return cls(given, defaults, {name: _in_words(value) for name, value in own.items()})

    def adding(self, arguments: Mapping[str, Any], **checked: Any) -> "Inputs":
        """With the `arguments` of `solve`, for which `checked` stands."""
        shown = {
            name: _in_words(value) for name, value in arguments.items() if value is not None and value is not False
        }
        return self._replace(given=self.given | checked, shown=self.shown | shown)

    def in_words(self) -> dict[str, str]:
        """Every option's value."""
        return {"net": ""} | {name: _in_words(value) for name, value in self.defaults.items()} | self.shown

    def record(self) -> dict[str, Any]:
        """The fields `option` and `version` of a result."""
        shown = self._replace(given={})

        def columns() -> Columns:
            words = shown.in_words()
            is_default = np.array([name not in shown.shown for name in words])
            return {"name": texts(*words), "value": texts(*words.values()), "is_default": is_default}

        return {"option": OptionValues.of({}, columns), "version": __version__}


def _in_words(value: Any) -> str:
    """A value as a person would give it. A network or an outage goes by its name."""
    if isinstance(value, Network) and value.name:
        return value.name
    if isinstance(value, str | os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, np.ndarray) and value.ndim != 1:
        return f"an array of {' x '.join(map(str, value.shape))}" if value.ndim else str(value)
    if isinstance(value, Mapping) or hasattr(value, "columns"):
        return f"a table of {len(value)}"
    if isinstance(value, range) or not np.iterable(value):
        name = getattr(value, "name", None)
        return name if name and isinstance(name, str) else str(value)[:_LONGEST_TEXT]
    if not isinstance(value, Sized):
        return "a list"
    items = [_in_words(item) for item in islice(value, _MOST_SHOWN)]
    return f"[{', '.join(items)}{f' and {len(value) - _MOST_SHOWN} more' * (len(value) > _MOST_SHOWN)}]"


def _is_default(value: Any, defaults: dict[str, Any], name: str) -> bool:
    return name in defaults and (value is defaults[name] or (np.isscalar(value) and bool(value == defaults[name])))
