"""Run benchmarks, each side in a fresh process, and print Markdown tables row by row.

The exit status is 1 if two optima differ or a side fails. A missed target is shown, and is no error.
"""

from __future__ import annotations

import argparse
import json
import os
import platform
import subprocess
import sys
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict
from importlib import metadata
from pathlib import Path

from benchmarks.catalogue import SCRIPTS, TABLES, USUAL_TABLES
from benchmarks.kinds import Finding, Row, Settings
from benchmarks.measure import SideFailed


def machine() -> str:
    processor, versions = platform.machine(), [f"Python {platform.python_version()}"]
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = next(line for line in lines if line.startswith("model name")).partition(":")[2].strip()
    for package in ("iesdsl", "highspy", "linopy", "pypsa", "pyomo", "rsome"):
        with suppress(metadata.PackageNotFoundError):
            versions.append(f"{package} {metadata.version(package)}")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e9
    return f"{cores} cores of {processor}, {memory:.0f} GB, {platform.system()}; {', '.join(versions)}."


def _arguments() -> argparse.Namespace:
    listing = [f"{table}: {' '.join(row.name for row in rows)}" for table, rows in TABLES.items()]
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description=__doc__,
        epilog="\n".join([*listing, f"scripts: {' '.join(SCRIPTS)}"]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("names", nargs="*", default=USUAL_TABLES, help=f"tables, rows or scripts ({' '.join(USUAL_TABLES)})")
    add("--skip", nargs="+", default=[], metavar="ROW", help="rows to leave out")
    add("--quick", action="store_true", help="tiny sizes: checks the code and the optima, not the speed")
    add("--limit", type=float, metavar="SECONDS", help="for each baseline (a little over target x our time)")
    add("--time-limit", type=float, default=180, metavar="SECONDS", help="for each run of iesdsl (180)")
    add("--json", type=Path, metavar="FILE", help="also save every measurement")
    arguments = parser.parse_args()
    known = {*TABLES, *SCRIPTS, *(row.name for rows in TABLES.values() for row in rows)}
    if unknown := sorted({*arguments.names, *arguments.skip} - known):
        parser.error(f"no table, row or script is called {', '.join(unknown)}; --help lists them")
    if not (arguments.time_limit > 0 and (arguments.limit is None or arguments.limit > 0)):
        parser.error("a limit must be above 0")
    return arguments


def _line(cells: Iterable[str]) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def _attempt(row: Row, settings: Settings) -> Finding:
    try:
        return row.run(settings)
    except SideFailed as fault:
        return Finding([f"**failed**: {fault}", *[""] * (len(row.HEADINGS) - 3)], {}, sound=False)


def _save(path: Path, settings: Settings, findings: dict[str, Finding]) -> None:
    rows = {name: asdict(finding) for name, finding in findings.items()}
    loose = json.dumps({"machine": machine(), "settings": asdict(settings), "rows": rows})
    # JSON has no infinity and no NaN.
    path.write_text(json.dumps(json.loads(loose, parse_constant=lambda _: None), indent=2) + "\n")


def main() -> int:
    arguments, findings = _arguments(), dict[str, Finding]()
    settings, names = Settings(arguments.quick, arguments.time_limit, arguments.limit), set(arguments.names)
    print(machine() + " Tiny sizes: the times mean nothing." * settings.quick, flush=True)
    for table, rows in TABLES.items():
        chosen = [row for row in rows if {table, row.name} & names and row.name not in arguments.skip]
        if chosen:
            print(f"\n## {table}\n")
            _line(chosen[0].HEADINGS)
            _line("---" for _ in chosen[0].HEADINGS)
        for row in chosen:
            findings[row.name] = _attempt(row, settings)
            _line([f"`{row.name}`", row.work, *findings[row.name].cells])
            if arguments.json:
                _save(arguments.json, settings, findings)
    failed = not all(finding.sound for finding in findings.values())
    for script in (script for script in SCRIPTS if script in names):
        print(f"\n## {script}\n\n```text", flush=True)
        failed |= subprocess.run([sys.executable, "-m", f"benchmarks.{script}"], check=False).returncode != 0
        print("```", flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
