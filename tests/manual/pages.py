"""Read the manual's fenced blocks, and follow them as a reader would. docs/architecture.md lists the markers."""

import re
import shlex
from dataclasses import dataclass
from pathlib import Path

from iesdsl.cli.main import build_parser

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]

_BLOCK = re.compile(r"^((?:<!--.*-->\n)*)```(\w*)\n((?s:.*?))^```$", re.MULTILINE)
_MARKER = re.compile(r"<!-- *(\w+):? *(.*?) *-->")
_MARKERS = {"file", "append", "edit", "exit", "output", "slow", "skip"}


@dataclass
class Block:
    place: str
    language: str
    markers: dict
    text: str


def blocks_of(page):
    text = page.read_text(encoding="utf-8")
    for found in _BLOCK.finditer(text):
        line = text.count("\n", 0, found.start(2)) + 1
        block = Block(f"{page.name}:{line}", found[2], dict(_MARKER.findall(found[1])), found[3])
        assert set(block.markers) <= _MARKERS, f"{block.place}: unknown marker"
        yield block


def prose_of(page):
    return _BLOCK.sub("", page.read_text(encoding="utf-8"))


def commands_of(block):
    """The words of each command, and the file that `>` sends its output to."""
    for line in block.text.replace("\\\n", " ").splitlines():
        for command in line.split(" && "):
            if words := shlex.split(command, comments=True):
                yield (words[:-2], words[-1]) if words[-2:-1] == [">"] else (words, None)


def missing_line(quoted, printed):
    """The first quoted line that was not printed in that order. Spacing is free, and `...` stands for any text."""
    lines = (" ".join(line.split()) for line in printed.splitlines())
    for line in filter(None, (" ".join(line.split()) for line in quoted.splitlines())):
        pattern = ".*".join(re.escape(part.strip()) for part in line.split("..."))
        if line != "..." and not any(re.fullmatch(pattern, candidate) for candidate in lines):
            return line
    return None


def edited(text, diff):
    """Each run of `-` lines gives way to the `+` lines after it. Lines with none before them go at the end."""
    for hunk in diff.strip().split("\n\n"):
        old, new = ("".join(f"{row[1:]}\n" for row in hunk.splitlines() if row[0] == sign) for sign in "-+")
        assert not old or text.count(old) == 1, f"the file does not have this once:\n{old}"
        text = text.replace(old, new) if old else text + new
    return text


class Reader:
    """Works through one page in the current folder. `printed` is None after a block that was not run."""

    def __init__(self, iesc, capfd, patient):
        self.iesc, self.capfd, self.patient = iesc, capfd, patient
        self.names, self.printed = {"__name__": "__main__"}, None

    def follow(self, block):
        markers = block.markers
        if "skip" in markers or ("slow" in markers and not self.patient):
            self._parse_only(block)
        elif "output" in markers:
            line = self.printed is not None and missing_line(block.text, self.printed)
            assert not line, f"{block.place} quotes\n  {line}\nbut the output is\n{self.printed}"
        elif name := markers.get("file") or markers.get("append") or markers.get("edit"):
            self._save(block, Path(name))
        elif block.language == "ies":
            Path("block.ies").write_text(block.text, encoding="utf-8")
            self.printed = self._run(block, ["iesc", "solve", "block.ies"], None)
        elif block.language == "sh":
            self.printed = "".join(self._run(block, *command) for command in commands_of(block))
        elif block.language == "python":
            self.capfd.readouterr()
            exec(compile(block.text, block.place, "exec"), self.names)
            self.printed = self.capfd.readouterr().out

    def _parse_only(self, block):
        self.printed = None
        if block.language == "python":
            compile(block.text, block.place, "exec")
        for words, _ in commands_of(block) if block.language == "sh" else ():
            if Path(words[0]).name == "iesc":
                build_parser(words[1:2]).parse_args(words[1:])
            elif Path(words[0]).name.startswith("python") and words[1].endswith(".py"):
                assert Path(words[1]).exists() or (ROOT / words[1]).exists(), f"{block.place}: no {words[1]}"

    def _save(self, block, path):
        text = block.text
        if "file" not in block.markers:
            old = path.read_text(encoding="utf-8")
            text = edited(old, text) if "edit" in block.markers else old + text
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")

    def _run(self, block, words, target):
        assert words[0] == "iesc", f"{block.place}: only iesc is run; mark this block <!-- skip -->"
        run = self.iesc(*words[1:])
        expected = int(block.markers.get("exit", 0))
        assert run.status == expected, f"{block.place}: `{shlex.join(words)}` printed\n{run.err}{run.out}"
        if target:
            Path(target).write_text(run.out, encoding="utf-8")
        return run.err + run.out
