"""`iesc new`."""

from __future__ import annotations

import argparse
import shutil
import tempfile
from pathlib import Path

from iesdsl import resources
from iesdsl.diagnostics import error, suggest


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="the system to copy to NAME/NAME.ies")


def run(arguments: argparse.Namespace) -> int:
    specs = [folder / f"{folder.name}.ies" for folder in sorted(resources.SYSTEMS.iterdir())]
    systems, name = {spec.stem: spec for spec in specs if spec.is_file()}, arguments.name
    if name is None:
        for system, spec in systems.items():
            print(f"{system:<15}{spec.read_text(encoding='utf-8').splitlines()[0].lstrip('# ')}")
        return 0
    if name not in systems:
        raise error(None, f"there is no shipped system `{name}`", suggest(name, systems))
    target = Path(name)
    try:
        if target.is_symlink() or (target.exists() and (not target.is_dir() or any(target.iterdir()))):
            raise error(
                None,
                f"{name} exists already, and nothing is overwritten",
                "Move it, or run this in another folder.",
            )
        with tempfile.TemporaryDirectory(dir=".", prefix=".iesc-") as draft:
            copy = Path(draft, name)
            shutil.copytree(
                systems[name].parent,
                copy,
                ignore=shutil.ignore_patterns("__pycache__"),
                copy_function=shutil.copyfile,
            )
            copy.chmod(copy.stat().st_mode | 0o700)
            if target.exists():
                target.rmdir()
            copy.rename(target)
    except OSError as fault:
        raise error(
            None, f"{name} cannot be written here: {fault.strerror}", "Run this in a folder of your own."
        ) from None
    print(f"Wrote {name}/{name}.ies with its data. Next: iesc solve {name}/{name}.ies")
    return 0
