"""Each spec in bad/ gives exactly the text in the file beside it. Run this file to write those anew."""

import os
import re
from pathlib import Path

import pytest

import iesdsl

BAD = Path(__file__).parent / "bad"
SPECS = sorted(BAD.glob("*.ies"))


def said(name):
    try:
        result = iesdsl.compile(name).solve(time_limit=60)
    except iesdsl.SpecError as fault:
        return f"{fault}\n"
    return "".join(f"{text}\n" for text in (*result.warnings, result.explanation) if text)


@pytest.mark.parametrize("spec", SPECS, ids=lambda spec: spec.stem)
def test_the_message_is_the_one_beside_the_spec(spec, monkeypatch):
    monkeypatch.chdir(BAD)
    text = said(spec.name)
    assert text == spec.with_suffix(".txt").read_text(encoding="utf-8")
    kind = spec.stem.partition("_")[0]
    word = kind if kind in ("infeasible", "unbounded", "warning") else "error"
    assert re.match(rf"{spec.name}:\d+:\d+: {word}: \S.*\n  .*\n +\^+\n", text)


if __name__ == "__main__":
    os.chdir(BAD)
    for path in SPECS:
        path.with_suffix(".txt").write_text(said(path.name), encoding="utf-8", newline="\n")
