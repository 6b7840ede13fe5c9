"""A summary as one HTML page: its verdict, key figures, pictures and notes, around the tables of `page_tables`."""

import base64
import hashlib
import io
import os
from collections.abc import Iterator, Sequence
from html import escape
from pathlib import Path
from typing import Any

from .. import __version__
from ..errors import InputError, how_to_install, is_installed
from ..io.text import writing
from . import page_tables
from .summary import KeyFigure, Summary
from .wording import counted

_MOST_LINES = 6  # under the verdict


def save_report(result: Any, path: str | os.PathLike[str], *, title: str = "") -> None:
    """Write any study's result as one self-contained HTML page: its verdict, pictures and tables.

    `title` stands beside the study's name. The pictures need the `plot` extra; without it the page says so.
    """
    from .catalogue import summarise

    write_page(summarise(result), Path(path), title)


def write_page(summary: Summary, path: Path, title: str) -> None:
    """Write a summary, and below it the whole tables of its result."""
    heading, notes = escape(f"{summary.study}: {title}" if title else summary.study), summary.result.notes
    script, style = (Path(__file__).with_suffix(suffix).read_text(encoding="utf-8") for suffix in (".js", ".css"))
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    how_many = counted(len(notes), "note", "notes")
    pictures = ['<div class="pictures">', *_images(summary), "</div>"]
    in_words = [page_tables.in_words(table) for table in summary.short_tables(summary.most_rows)]
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; img-src data:; '
        f"style-src 'unsafe-inline'; script-src 'sha256-{digest}'\">",
        f"<title>{heading}</title><style>{style}</style><h1>{heading}</h1>",
        f'<p class="headline">{escape(summary.headline)}</p>',
        f'<section class="verdict {summary.level}"><strong>{escape(summary.verdict)}</strong>',
        *_explanations(summary.explanations),
        '</section><p class="options">',
        *(f"<span>{escape(option)}</span>" for option in summary.options),
        f'<button class="link" id="to-notes">{how_many} on this run</button>' * bool(notes),
        "</p><dl>",
        *map(_key_figure, summary.figures),
        "</dl><noscript>The tables need JavaScript.</noscript>",
        *([*in_words, *pictures] if summary.cards else [*pictures, *in_words]),
        '<h2 id="notes">Notes on this run</h2>' * bool(notes),
        '<ul class="notes">',
        *(f"<li>{escape(note)}</li>" for note in notes),
        "</ul><h2>The result's own tables</h2>",
        *page_tables.own_tables(summary),
        *(page_tables.cards(summary.cards(summary.most_rows)) if summary.cards else ()),
        f"<footer>Made with pflow {__version__}. Click a heading to sort. A filter takes text, or a comparison such as "
        f"&gt;100 or =7. Numbers are rounded to {page_tables.DIGITS} digits.</footer><script>{script}</script></html>",
    ]
    with writing(path) as file:
        file.write("\n".join(parts))


def _explanations(lines: Sequence[str]) -> Iterator[str]:
    """Of many, the later ones are folded away."""
    paragraphs = [f"<p>{escape(line)}</p>" for line in lines]
    yield from paragraphs[:_MOST_LINES]
    if later := paragraphs[_MOST_LINES:]:
        yield f"<details><summary>{len(later):,} more</summary>{''.join(later)}</details>"


def _key_figure(figure: KeyFigure) -> str:
    label, value, detail = map(escape, figure)
    return f"<div><dt>{label}</dt><dd>{value}<small>{detail}</small></dd></div>"


def _images(summary: Summary) -> Iterator[str]:
    has_pictures = is_installed("matplotlib")
    needs = ["Pictures need Matplotlib."] * (not has_pictures)
    needs += ["Diagrams need NetworkX."] * (summary.has_diagrams and not is_installed("networkx"))
    if needs:
        yield f"<p>{' '.join(needs)} To add the plot extra, {escape(how_to_install('plot'))}.</p>"
    for kind, draw in summary.pictures.items() if has_pictures else ():
        try:
            figure, image = draw(), io.BytesIO()
        except InputError:  # there is nothing to draw
            continue
        figure.savefig(image, format="png", dpi=110)
        yield f'<img alt="{kind}" src="data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}">'
