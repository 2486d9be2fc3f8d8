"""Write campus.png: the top of the campus system's report, as Chromium draws it.

Run `python docs/images/make_campus.py` with iesdsl installed and `chromium` on PATH.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

SIZE = "1120,722"
# Only the answer and the first figure, so that the picture fits a first screen.
CROP = "<style>nav, h2, .scroll, .modebar, figure + figure { display: none !important }</style>"
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --hide-scrollbars --virtual-time-budget=20000"
)


def main() -> None:
    picture, iesc = Path(__file__).resolve().with_name("campus.png"), [sys.executable, "-m", "iesdsl"]
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    with tempfile.TemporaryDirectory() as folder:
        page = Path(folder, "campus.html")
        for words in (["new", "campus"], ["solve", "campus/campus.ies", "--quiet", "--report", page.name]):
            subprocess.run([*iesc, *words], cwd=folder, check=True)
        with page.open("a", encoding="utf-8") as file:
            file.write(CROP)
        browser = ["chromium", *FLAGS.split(), *as_root, f"--user-data-dir={Path(folder, 'profile')}"]
        subprocess.run(
            [*browser, f"--window-size={SIZE}", f"--screenshot={picture}", page.as_uri()], check=True
        )


if __name__ == "__main__":
    main()
