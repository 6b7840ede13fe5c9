"""Run the benchmarks and rewrite their tables in docs/performance.md.

The first arguments may name suites, such as `screen` for test_screen.py. The rest go to pytest.
Each suite runs in a process of its own. One that fails a check leaves its tables as they were, and the others go on.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
from collections import defaultdict
from importlib import import_module
from importlib.metadata import version
from itertools import takewhile
from pathlib import Path

from pytest import ExitCode

from bench import tables

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs" / "performance.md"


def measure(suite, arguments):
    """pytest's exit status, and the report if that is 0."""
    with tempfile.TemporaryDirectory() as folder:
        report = Path(folder, "report.json")
        command = [sys.executable, "-m", "pytest", suite, f"--benchmark-json={report}", "--benchmark-quiet", *arguments]
        status = subprocess.run(command, cwd=ROOT, env=os.environ | {"OMP_NUM_THREADS": "1"}).returncode
        return status, json.loads(report.read_text() or "null") if status == ExitCode.OK else None


def markdown(lines):
    header, *body = ("| " + " | ".join(map(str, cells)) + " |" for cells in lines)
    return "\n".join([header, "|---" * (header.count("|") - 1) + "|", *body])


def layout(table, suite):
    """The function that lays out a table: in tables.py, or in its own suite as table_NAME."""
    return getattr(tables, table, None) or getattr(import_module(f"bench.{suite.stem}"), f"table_{table}")


def rewrite(suite, report):
    cells = defaultdict(lambda: defaultdict(dict))
    for entry in report["benchmarks"]:
        for own in entry["extra_info"].get("cells", [{}]):
            cell = {"seconds": entry["stats"]["min"]} | entry["extra_info"] | own
            cell["seconds"] /= cell["per"]
            cells[cell["table"]][cell["row"]][cell["column"]] = cell
    sections = {name: markdown(layout(name, suite)(rows)) for name, rows in cells.items()}
    machine, cpu = report["machine_info"], report["machine_info"]["cpu"]
    packages = ", ".join(f"{name} {version(name)}" for name in ("numba", "numpy", "lightsim2grid", "casadi"))
    sections["machine"] = (
        f"{cpu['brand_raw']}, {cpu['count']} cores, {'with' if 'avx512f' in cpu['flags'] else 'no'} AVX-512; "
        f"Python {machine['python_version']}, {packages}."
    )
    text = PAGE.read_text(encoding="utf-8")
    for name, section in sections.items():
        text = re.sub(rf"(?s)(<!-- {name} -->\n).*?(<!-- end -->)", rf"\g<1>{section}\n\2", text)
        print(section, end="\n\n")
    PAGE.write_text(text, encoding="utf-8")


def main():
    names, failed = list(takewhile(str.isidentifier, sys.argv[1:])), []
    folder, arguments = Path(__file__).parent, sys.argv[1 + len(names) :]
    for suite in [folder / f"test_{name}.py" for name in names] or sorted(folder.glob("test_*.py")):
        status, report = measure(suite, arguments)
        if report:
            rewrite(suite, report)
        elif status not in (ExitCode.OK, ExitCode.NO_TESTS_COLLECTED):
            failed.append(suite.name)
    if failed:
        sys.exit(f"these suites failed a check, so their tables were not rewritten: {', '.join(failed)}")


main()
