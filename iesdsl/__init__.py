"""A language and compiler for scheduling integrated energy systems under uncertainty.

Only the names in `__all__` are public. Each is imported when first used, which keeps start-up short.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from iesdsl.diagnostics import SpecError
    from iesdsl.model import Model, compile, compile_text
    from iesdsl.results.result import Result
    from iesdsl.rolling import Controller, roll
    from iesdsl.studies import Study, compare, evaluate, sweep

__version__ = "0.1.0"
__all__ = [
    "Controller",
    "Model",
    "Result",
    "SpecError",
    "Study",
    "compare",
    "compile",
    "compile_text",
    "evaluate",
    "roll",
    "sweep",
]

_HOMES = {
    "diagnostics": ("SpecError",),
    "model": ("Model", "compile", "compile_text"),
    "results.result": ("Result",),
    "rolling": ("Controller", "roll"),
    "studies": ("Study", "compare", "evaluate", "sweep"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
