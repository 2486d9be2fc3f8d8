"""`iesc check`."""

from __future__ import annotations

import argparse

from iesdsl.cli import common


def configure(parser: argparse.ArgumentParser) -> None:
    common.add_spec_options(parser)


def run(arguments: argparse.Namespace) -> int:
    from iesdsl.results.summary import size_in_words
    from iesdsl.solving import backend_errors
    from iesdsl_backends.choice import choose_method

    model = common.compiled(arguments)
    with backend_errors():
        choose_method(model._lowered.program, model._system.method)
    common.say(model.warnings)
    if arguments.json:
        common.print_json(
            {"format": 1, "status": "checked", "errors": [], "size": model.size, "warnings": model.warnings}
        )
    elif not arguments.quiet:
        print(f"{arguments.spec}: no errors; {size_in_words(model.size)}")
    return 0
