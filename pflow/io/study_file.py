"""Study files: a network, edits to it, and a section of options for each study. See docs/study-files.md."""

import difflib
import os
from pathlib import Path

from ..errors import InputError
from ..network.model import Network
from .files import load
from .study_network import bundled_studies, edited_network, parse_study
from .study_section import TomlTable

__all__ = ["StudyFile", "TomlTable"]


class StudyFile:
    """A study file by its path or bundled name, or a plain case, which stands for a file with no sections."""

    def __init__(self, source: str | os.PathLike[str]) -> None:
        if not isinstance(source, str | os.PathLike):
            raise InputError(f"a study is given by its path or name; got {type(source).__name__}")
        found = _locate(os.fspath(source))
        self.plain_case = found is None
        self.path = found or Path(source)
        self._top = parse_study(found) if found else TomlTable(self.path, "", {})
        self.network = edited_network(self._top, load) if found else _plain_case(os.fspath(source))

    def section(self, study: str, *, required: bool = False) -> TomlTable:
        """The options of one study. A section that the file lacks is empty, or refused if it is required."""
        if required and study not in self._top:
            what = "this is a case, but the study needs a study file with" if self.plain_case else "the file lacks"
            raise self._top.error(f"{what} a [{study}] section")
        return self._top.get(study, TomlTable, TomlTable(self.path, "", {}))


def _locate(source: str) -> Path | None:
    """The study file that is meant, or None for a case."""
    if source.lower().endswith(".toml"):
        return Path(source)
    if os.path.isfile(source):
        return None
    return Path(source + ".toml") if os.path.isfile(source + ".toml") else bundled_studies().get(source)


def _plain_case(source: str) -> Network:
    try:
        return load(source)
    except InputError as error:
        close = [] if os.path.exists(source) else difflib.get_close_matches(source, bundled_studies())
        if close:
            raise InputError(f"{str(error).rstrip('.')}. Bundled studies: {', '.join(close)}.") from None
        raise
