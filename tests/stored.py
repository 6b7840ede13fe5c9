"""The commands that write the stored result folders of today's format, and the script that runs them.

    python -m tests.stored

It records the folders that `tests/data/stored/folders-FORMAT` lacks, and leaves the others as they are. Each keeps
what its command printed with --json, in the place of its CSV files, which pflow never reads.
"""

import gzip
import shlex
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

import pytest
from typer.testing import CliRunner

from pflow.cli import app
from pflow.io.folder import FORMAT

STORED = Path(__file__).parent / "data" / "stored"
every_folder = pytest.mark.parametrize(
    "folder", sorted(STORED.glob("folders-*/*")), ids=lambda path: f"{path.parent.name}-{path.name}"
)

HALVERN = "halvern.raw --controls all"
WATCHED = "--monitor halvern.mon --subsystems halvern.sub --outage-rating B --pickup governor"

# They run in this order, in a folder with the tutorial's files, `INPUTS` and the stored study files.
COMMANDS = {
    "pf": f"pf {HALVERN} --area-interchange --dense-measures",
    "pf-unsolved": "pf ill11 --method optimal_multiplier",
    "screen": "screen case9 --details 9",
    "screen-controls": f"screen {HALVERN} {WATCHED} --outages halvern.con --remedies remedies.con",
    "screen-actions": "screen case9 --outages actions.con --details 'THROW-OVER'",
    "screen-second": "screen case9 --outages 2,3 --second-outages 5,9",
    "batch": f"batch {HALVERN} hours.csv --follow-load --voltages --flows",
    "sweep": "batch case9 hours.csv --outages branches",
    "sensitivity": "sensitivity case14 --model dc --branches 3 --buses 3",
    "transfer": "sensitivity case9 --source 2 --sink 5 --outages branches",
    "cpf": "cpf case9 --no-q-limits --controls none",
    "margin": "margin case9 --no-q-limits --outages equipment",
    "compensate": "compensate case9 --buses 5,9 --shunt-max-mvar 20",
    "collapse": "collapse case9",
    "opf": "opf case9 --dense-measures",
    "scopf": "scopf case9 --outages branches --ramp-mw 1-3=5",
    "ocpf": "ocpf t1",
    "pareto": "pareto ieee57-a.toml --load-factor 1 --divisions 2",
    "plan": "plan day.toml",
    "market": "market market.toml",
    "compare": "compare case9 case14 --methods newton,dc --repeats 1",
    "diff": "diff screen screen-actions",
}

INPUTS = {
    "hours.csv": "name,load_factor,branch_in_service:5\nas given,1,1\nnight,0.7,0\npeak,1.1,1\n",
    "actions.con": """\
CONTINGENCY 'THROW-OVER'
  OPEN LINE FROM BUS 9 TO BUS 4 CKT 1
  MOVE 50 MW LOAD FROM BUS 9 TO BUS 7
END
CONTINGENCY 'branch 5-6:1'
  OPEN LINE FROM BUS 5 TO BUS 6 CKT 1
END
END
""",
}


def run(*words):
    ended = CliRunner().invoke(app, words, catch_exceptions=False)
    assert ended.exit_code in (0, 1), ended.output
    return ended.stdout


def record(target):
    """Every command runs, since a later one may read the folder of an earlier one."""
    run("example", ".")
    for name, text in INPUTS.items():
        Path(name).write_text(text, encoding="utf-8")
    for folder in sorted(STORED.glob("studies-*")):
        shutil.copytree(folder, ".", dirs_exist_ok=True)
    for name, command in COMMANDS.items():
        printed = run(*shlex.split(command), "--json", "--out", name)
        if not (target / name).exists():
            shutil.copytree(name, target / name, ignore=shutil.ignore_patterns("*.csv", ".*"))
            (target / name / "printed.json.gz").write_bytes(gzip.compress(printed.encode(), mtime=0))


if __name__ == "__main__":
    today = STORED.resolve() / f"folders-{FORMAT}"
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        record(today)
