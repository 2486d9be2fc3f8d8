"""Whole commands, start-up included."""

from __future__ import annotations

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import Watch


def _python(watch: Watch, *words: str) -> None:
    """An untimed first run caches the bytecode, which an installed package has and a checkout may not."""
    with tempfile.TemporaryDirectory() as cache:
        env = {**os.environ, "PYTHONPYCACHEPREFIX": cache, "PYTHONDONTWRITEBYTECODE": ""}
        subprocess.run([sys.executable, *words], check=True, env=env)
        for _ in watch.repeats():
            with watch.timing(resource.RUSAGE_CHILDREN):
                subprocess.run([sys.executable, *words], check=True, env=env)


def solve_four_steps(watch: Watch) -> None:
    _python(watch, "-m", "iesdsl", "solve", str(Path(__file__).parent / "specs" / "four_steps.ies"))


def import_linopy(watch: Watch) -> None:
    _python(watch, "-c", "import linopy")
