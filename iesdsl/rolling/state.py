"""A run's ledger on disk, so that it can be taken up again."""

from __future__ import annotations

import hashlib
import json
import os
import time
import zipfile
import zlib
from dataclasses import fields, is_dataclass
from pathlib import Path

import numpy as np

from iesdsl.algebra.atoms import Atoms
from iesdsl.diagnostics import Span, error
from iesdsl.rolling.ledger import Window
from iesdsl.rolling.loop import Loop
from iesdsl.writing import check_writable, whole_file
from iesdsl_backends.arrays import Floats

_KIND, _FORMAT = "iesdsl roll state", 1
_FACTS = ("position", "violation", "size", "method", "solver", "notes", "warnings")
# Saving takes at most about this share of a run.
_SHARE = 0.02


class StateFile:
    """An `.npz` archive without pickles. It belongs to one spec, with its data, outcome and options."""

    def __init__(self, path: str | os.PathLike[str], loop: Loop, outcome: Floats | None) -> None:
        check_writable(path)
        self._path, self._loop, self._due = Path(path), loop, 0.0
        options = loop.options
        self._marks = {
            "spec or data": _digest(loop.model._system),
            "realised values": _digest([outcome, loop.actual and loop.actual.system]),
            "options": _digest(
                [loop.window, loop.every, options.method, options.solver, options.gap, options.seed]
            ),
        }

    def restore(self) -> None:
        if not self._path.exists():
            return
        ledger, anew = self._loop.ledger, "Delete it, or name another file, to start anew."
        try:
            with self._path.open("rb") as file, np.lib.npyio.NpzFile(file) as archive:
                head = json.loads(archive["head"].tobytes())
                if head["kind"] != _KIND:
                    raise ValueError(head["kind"])
                if head["format"] != _FORMAT:
                    message = f"{self._path} is a state of format {head['format']}, but this version reads {_FORMAT}"
                    raise error(None, message, anew)
                if changed := [name for name, mark in self._marks.items() if head["marks"][name] != mark]:
                    raise error(
                        None, f"{self._path} was written for other {' and other '.join(changed)}", anew
                    )
                ledger.values[:], ledger.seen[:] = archive["values"], archive["seen"]
                ledger.prices = {name: archive[f"price{k}"] for k, name in enumerate(head["prices"])}
                ledger.windows = [Window(*window) for window in head["windows"]]
                for name in _FACTS:
                    setattr(ledger, name, head[name])
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
            message = f"{self._path} is not a state that `iesc roll` wrote, or it is damaged"
            raise error(None, message, f"It is left as it is. {anew}") from None

    def save(self, *, now: bool) -> None:
        began, ledger = time.monotonic(), self._loop.ledger
        if began < self._due and not now:
            return
        head = {"kind": _KIND, "format": _FORMAT, "marks": self._marks, "prices": list(ledger.prices)}
        head |= {name: getattr(ledger, name) for name in _FACTS}
        head["windows"] = [list(vars(window).values()) for window in ledger.windows]
        arrays = {"head": np.frombuffer(json.dumps(head).encode(), np.uint8), "values": ledger.values}
        arrays |= {"seen": ledger.seen} | {f"price{k}": data for k, data in enumerate(ledger.prices.values())}
        with whole_file(self._path) as draft, draft.open("wb") as file:
            np.savez(file, allow_pickle=False, **arrays)
            file.flush()
            os.fsync(file.fileno())
        self._due = began + (time.monotonic() - began) / _SHARE


def _digest(subject: object) -> str:
    """Of every number and name that bears on a solve. Comments, layout and paths do not."""
    digest, waiting = hashlib.sha256(), [subject]
    while waiting:
        item = waiting.pop()
        if isinstance(item, np.ndarray):
            digest.update(f"{item.dtype}{item.shape}".encode() + item.tobytes())
        elif isinstance(item, Atoms):
            waiting += [item.groups, item.lower, item.upper, item.integer, item.recourse]
        elif isinstance(item, list | tuple | dict):
            digest.update(f"[{len(item)}".encode())
            waiting += item.items() if isinstance(item, dict) else item
        elif isinstance(item, str | int | float | range | None):
            digest.update(repr(item).encode())
        elif is_dataclass(item) and not isinstance(item, Span):
            waiting += [getattr(item, f.name) for f in fields(item) if f.name not in ("source", "warnings")]
    return digest.hexdigest()
