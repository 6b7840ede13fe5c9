"""Notes: what was repaired, approximated or ignored. Code tells them apart by their code, never by their words."""

from collections.abc import Iterable
from typing import Self


class Note(str):
    """A sentence for the user, which is an ordinary string in every other way."""

    code: str

    def __new__(cls, code: str, text: str) -> Self:
        note = super().__new__(cls, text)
        note.code = code
        return note

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.code, str(self)


def code_of(note: str) -> str:
    """A note's code. It is empty for plain text, such as a note that a user gave to a network."""
    return getattr(note, "code", "")


def without(notes: Iterable[str], *codes: str) -> list[str]:
    """The notes that have none of these codes."""
    return [note for note in notes if code_of(note) not in codes]
