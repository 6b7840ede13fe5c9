"""Run the benchmarks and rewrite their tables in docs/performance.md. Arguments go to pytest, such as `-k screen`."""

import json
import os
import re
import subprocess
import sys
import tempfile
from collections import defaultdict
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

from bench import tables

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs" / "performance.md"


def measure(arguments):
    with tempfile.TemporaryDirectory() as folder:
        report = Path(folder, "report.json")
        command = [
            sys.executable,
            "-m",
            "pytest",
            "bench",
            f"--benchmark-json={report}",
            "--benchmark-quiet",
            *arguments,
        ]
        if subprocess.run(command, cwd=ROOT, env=os.environ | {"OMP_NUM_THREADS": "1"}).returncode:
            sys.exit("a benchmark failed its check, so no table was rewritten")
        return json.loads(report.read_text())


def markdown(lines):
    header, *body = ("| " + " | ".join(map(str, cells)) + " |" for cells in lines)
    return "\n".join([header, "|---" * (header.count("|") - 1) + "|", *body])


def layout(table):
    """The function that lays out a table: in tables.py, or in its own suite as table_NAME."""
    suites = (import_module(f"bench.{path.stem}") for path in Path(__file__).parent.glob("test_*.py"))
    found = (getattr(suite, f"table_{table}", None) for suite in suites)
    return getattr(tables, table, None) or next(filter(None, found))


def main():
    report, cells = measure(sys.argv[1:]), defaultdict(lambda: defaultdict(dict))
    for entry in report["benchmarks"]:
        for own in entry["extra_info"].get("cells", [{}]):
            cell = {"seconds": entry["stats"]["min"]} | entry["extra_info"] | own
            cell["seconds"] /= cell["per"]
            cells[cell["table"]][cell["row"]][cell["column"]] = cell
    sections = {name: markdown(layout(name)(rows)) for name, rows in cells.items()}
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


main()
