"""The solver settings that a file carries. No study reads them: they tell a user which options to ask for."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple


class FileSetting(NamedTuple):
    """A setting under the file's own name, with the options of `PowerFlow` that match it.

    `options` is empty where the defaults match, and None where pflow has nothing like it.
    """

    name: str
    value: str
    meaning: str
    options: Mapping[str, Any] | None


def matching_options(settings: Iterable[FileSetting]) -> dict[str, Any]:
    """The options of all the settings together."""
    pairs = [pair for setting in settings for pair in (setting.options or {}).items()]
    kinds = tuple(kind for name, value in pairs if name == "controls" for kind in value)
    return {name: kinds if name == "controls" else value for name, value in pairs}
