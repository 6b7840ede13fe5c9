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
    """A column of a `ShortTable`, as text.

    `links` has for each cell the key of the card that it opens, or no text. A narrow terminal drops a `spare` column.
    """

    heading: str
    cells: list[str]
    align_left: bool
    links: Sequence[str] = ()
    spare: bool = False


def text_column(heading: str, values: Iterable[object], links: Iterable[str] = (), spare: bool = False) -> ShownColumn:
    """A column of words, aligned left."""
    return ShownColumn(heading, [str(value) for value in values], True, list(links), spare)


def number_column(heading: str, values: Iterable[Any], form: str = "", spare: bool = False) -> ShownColumn:
    """A column aligned right, with a dash for NaN. Values that are text already need no `form`."""
    return ShownColumn(heading, [number(value, form) for value in values], False, spare=spare)


class ShortTable(NamedTuple):
    """The rows of a table that matter most. `total` counts the rows that there are, if some are left out.

    If it `has_cards`, each row describes what its first link opens.
    """

    title: str
    columns: Sequence[ShownColumn]
    total: int = 0
    has_cards: bool = False

    @property
    def rows(self) -> int:
        """The number of rows that it holds."""
        return len(self.columns[0].cells) if self.columns else 0

    @property
    def filled(self) -> list[ShownColumn]:
        """The columns, but for spare ones that say nothing, as that of names does in a grid without any."""
        return [column for column in self.columns if not column.spare or set(column.cells) - {"", "-"}]


class CardTable(NamedTuple):
    """A table of which a card shows the rows that link to it, or else says `if_none`.

    One that is `of_cause` gives an element's card the rows of the outage that is worst for the element.
    """

    table: ShortTable
    if_none: str = ""
    of_cause: bool = False


class Cards(NamedTuple):
    """What the page shows when the reader chooses an outage or an element, each of which has a key such as "bus-14".

    A card begins with the rows of the short tables that describe it. `diagrams` holds HTML by key.
    """

    tables: Sequence[CardTable]
    diagrams: Mapping[str, str]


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
        options: How the study was set up, in words.
        short_tables: Makes the tables in words, given the most rows that one should have.
        cards: Likewise for the page's cards, if the short tables have links.
        has_diagrams: Whether the cards have diagrams, once the `plot` extra is installed.
        open_tables: The result's own tables that the page shows first, and without cards unfolded.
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
    options: Sequence[str] = ()
    short_tables: Callable[[int], Iterable[ShortTable]]
    cards: Callable[[int], Cards] | None = None
    has_diagrams: bool = False
    open_tables: Sequence[str]
    pictures: Mapping[str, Picture]
    parts: Mapping[str, "Summary"] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("findings", "caveats", "explanations", "options"):
            object.__setattr__(self, name, [text for text in getattr(self, name) if text])

    @property
    def most_rows(self) -> int:
        """Of a table in words, on the page and in a workbook. With cards, the reader should find any row there."""
        return 100_000 if self.cards else 100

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
