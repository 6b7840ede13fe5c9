"""What a result comes to. The modules beside this one fill a `Summary` for each type of result."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

from .wording import number

NO_ANSWER, STRICT_FINDINGS = 1, 3  # exit statuses
Picture = Callable[[], Any]  # draws a Matplotlib figure


class Level(StrEnum):
    """How a study came out, from best to worst. It sets the page's colour and the exit status."""

    GOOD = "good"
    CAVEATS = "caveats"
    FINDINGS = "findings"
    FAILED = "failed"


class KeyFigure(NamedTuple):
    """One value that stands out, such as ("lowest voltage", "0.931 pu", "at bus 14")."""

    label: str
    value: str
    detail: str = ""


class ShownColumn(NamedTuple):
    """A column of a `ShortTable`, as text."""

    heading: str
    cells: list[str]
    align_left: bool


def text_column(heading: str, values: Iterable[object]) -> ShownColumn:
    """A column of words, aligned left."""
    return ShownColumn(heading, [str(value) for value in values], True)


def number_column(heading: str, values: Iterable[Any], form: str = "") -> ShownColumn:
    """A column aligned right, with a dash for NaN. Values that are text already need no `form`."""
    return ShownColumn(heading, [number(value, form) for value in values], False)


class ShortTable(NamedTuple):
    """The rows of a table that matter most. `total` counts the rows that there are, if some are left out."""

    title: str
    columns: Sequence[ShownColumn]
    total: int = 0


@dataclass(frozen=True, kw_only=True)
class Summary:
    """All that is said about one result.

    Attributes:
        study: The name of the kind of study.
        headline: How the solver ended, in one line.
        failure: Why the base case or the optimisation has no answer. It is empty if there is one.
        findings: What --strict fails on: breached limits, and cases that are unsolved or not secure.
        caveats: What the reader must know though it breaches no limit, such as load that is cut off.
        success: What the verdict says if there is neither a failure nor a finding.
        explanations: Whole sentences that go under the verdict, such as a solver's diagnosis.
        short_tables: Makes the terminal's tables, given the most rows that one should have.
        open_tables: The result's tables that the page shows first, and unfolded.
        pictures: By kind, with the usual one first.
        parts: By title, the summaries of results within this one, which the terminal prints after it.

    The failure, the findings, the caveats and the success are clauses, with no capital and no full stop. An empty
    clause or explanation stands for none, and is dropped.
    """

    result: Any
    study: str
    headline: str
    failure: str = ""
    findings: Sequence[str] = ()
    caveats: Sequence[str] = ()
    success: str
    explanations: Sequence[str] = ()
    figures: Sequence[KeyFigure] = ()
    short_tables: Callable[[int], Iterable[ShortTable]]
    open_tables: Sequence[str]
    pictures: Mapping[str, Picture]
    parts: Mapping[str, "Summary"] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("findings", "caveats", "explanations"):
            object.__setattr__(self, name, [text for text in getattr(self, name) if text])

    @property
    def level(self) -> Level:
        """The worst of what was found."""
        if self.failure:
            return Level.FAILED
        if self.findings:
            return Level.FINDINGS
        return Level.CAVEATS if self.caveats else Level.GOOD

    @property
    def verdict(self) -> str:
        """One sentence, which starts with the worst of what was found."""
        if self.failure:
            sentence = "; ".join([self.failure, *self.findings, *self.caveats])
        elif self.findings:
            sentence = "; ".join([*self.findings, *self.caveats])
        elif self.caveats:
            sentence = f"{self.success}, but {'; '.join(self.caveats)}"
        else:
            sentence = self.success
        return f"{sentence[0].upper()}{sentence[1:]}."

    def exit_status(self, strict: bool = False) -> int:
        """That of the command which gave the result."""
        if self.level is Level.FAILED:
            return NO_ANSWER
        return STRICT_FINDINGS if strict and self.level is Level.FINDINGS else 0
