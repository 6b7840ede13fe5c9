"""All that a study's result depends on, by the names of its arguments."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

_PLACES = ("threads", "client", "out", "resume", "overwrite")  # they say where a study runs, and change no result


class Inputs(NamedTuple):
    """The arguments that are not at their defaults, and the defaults of all."""

    given: dict[str, Any]
    defaults: dict[str, Any]

    @classmethod
    def of(cls, study: Any, arguments: Mapping[str, Any], **checked: Any) -> "Inputs":
        """From the `locals()` of a study's constructor, so that an option which it gains cannot be forgotten here.

        `checked` stands for the arguments that name a file or are iterables, as arrays and mappings of their content.
        """
        defaults = {name: value for name, value in study.__init__.__kwdefaults__.items() if name not in _PLACES}
        values = {name: arguments[name] for name in ("net", *defaults)} | checked
        return cls({name: value for name, value in values.items() if not _is_default(value, defaults, name)}, defaults)

    def adding(self, **checked: Any) -> "Inputs":
        """With the arguments of `solve`."""
        return self._replace(given=self.given | checked)


def _is_default(value: Any, defaults: dict[str, Any], name: str) -> bool:
    return name in defaults and (value is defaults[name] or (np.isscalar(value) and bool(value == defaults[name])))
