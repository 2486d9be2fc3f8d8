import runpy

import pytest

from iesdsl.resources import SYSTEMS


@pytest.mark.parametrize("name", ["campus", "district", "microgrid"])
def test_each_synthetic_file_is_what_its_script_makes(name, tmp_path):
    runpy.run_path(str(SYSTEMS / name / "make_data.py"))["main"](tmp_path)
    made = {path.name: path.read_text() for path in tmp_path.iterdir()}
    shipped = {path.name: path.read_text() for path in (SYSTEMS / name).glob("synthetic_*")}
    assert made.keys() == shipped.keys()
    assert [file for file in made if made[file] != shipped[file]] == []
