"""Arguments and flags that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

_OUTPUT, LIMITS = "Output", "Limits"

Case = Annotated[str, Argument(help="A MATPOWER .m file, or the name of a case such as case118.", show_default=False)]
Start = Annotated[str, Option(help="Starting voltages: case, flat or dc.")]
Tol = Annotated[float, Option(help="Largest P or Q mismatch, pu.")]
QLimits = Annotated[bool, Option("--q-limits", help="Hold generators within their reactive limits.")]

Rating = Annotated[str, Option(help="Rating set: A, B or C.", rich_help_panel=LIMITS)]
VmMin = Annotated[
    float | None, Option(help="Lowest voltage allowed, instead of each bus's own.", rich_help_panel=LIMITS)
]
VmMax = Annotated[
    float | None, Option(help="Highest voltage allowed, instead of each bus's own.", rich_help_panel=LIMITS)
]

Json = Annotated[bool, Option("--json", help="Print the whole result as JSON.", rich_help_panel=_OUTPUT)]
Out = Annotated[
    Path | None,
    Option(help="Write all tables as CSV: into a folder, or to NAME.csv and files beside it.", rich_help_panel=_OUTPUT),
]
Overwrite = Annotated[bool, Option("--overwrite", help="Let --out replace earlier results.", rich_help_panel=_OUTPUT)]
Top = Annotated[int, Option(min=1, help="Rows in a printed table.", rich_help_panel=_OUTPUT)]
Strict = Annotated[
    bool, Option("--strict", help="Exit with 3 if anything is violated or unsolved.", rich_help_panel=_OUTPUT)
]
