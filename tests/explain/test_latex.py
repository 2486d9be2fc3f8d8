"""The LaTeX compiles, stays within the margins, and runs none of the user's text."""

import re
import shutil
import subprocess

import pytest

import iesdsl
from iesdsl import resources

pytestmark = pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")

AWKWARD = r"""
time 2 steps of 1 h
set Odd = ["50% & more", "a_b^c", "\input{nowhere}", "$#~{", "电", "[x]", "^^M"]
param η = 0.9                 # \end{document} 100% {of} $x_1$ ~ <|> Łódź ą 😀
param größe_2[Odd] = 1e-7 €/kWh
param _ = 5 %
var 电池[Odd, t] : kW in 0 .. 2 kW initial 0
var Мощность : °C in -1 °C .. 1 °C
device Wärme_pumpe { var x_y in 0 .. 1; cost größe_: x_y^2 * 1 EUR }
é_1[o in Odd] = Wärme_pumpe()
require 上限_1: abs(电池[o, t] - 1 kW) <= η^2^1 * 1 kW for o in Odd where o != "\input{nowhere}"
require é_1["$#~{"].x_y^2 + max(é_1["[x]"].x_y, é_1["^^M"].x_y) <= sqrt(_) / (1 + η)
cost größe_2[o] * 电池[o, t] * dt for o in Odd
"""


def typeset(model, folder):
    source = model.explain(latex=True)
    assert source.isascii()
    assert re.findall(r"\\usepackage.*\{(.*)\}", source) == ["geometry", "amsmath,amssymb"]
    (folder / "model.tex").write_text(source)
    command = [
        "pdflatex",
        "-interaction=nonstopmode",
        "-halt-on-error",
        "-no-shell-escape",
        "-draftmode",
        "model.tex",
    ]
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace", timeout=120)
    assert run.returncode == 0, run.stdout[-1500:]
    assert "Overfull \\hbox" not in run.stdout
    assert "Missing character" not in (folder / "model.log").read_text(errors="replace")


@pytest.mark.parametrize("name", sorted(path.name for path in resources.SYSTEMS.iterdir() if path.is_dir()))
def test_shipped_systems(name, tmp_path):
    typeset(iesdsl.compile(resources.SYSTEMS / name / f"{name}.ies"), tmp_path)


def test_awkward_names_and_a_long_sum(tmp_path):
    names = [f"quantity_number_{k}" for k in range(60)]
    long = "".join(f"var {name} in 0 .. 1\n" for name in names) + f"require 2 * ({' + '.join(names)}) >= 1"
    typeset(iesdsl.compile_text(AWKWARD + long), tmp_path)
