"""Write devices.md from the library's own source and comments: `python docs/make_devices.py`."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from iesdsl.syntax import nodes as n
from iesdsl.syntax.loader import library_device, library_index

PAGE = Path(__file__).with_name("devices.md")
INTRODUCTION = """\
# Devices

<!-- Written by make_devices.py from specs/lib/. Edit those files, and run it again. -->

These devices need no `import`. Each is an ordinary [`device`](language.md#devices) in a file of its own, which
holds its equations. A device of your own with the same name takes its place.

- A **port** takes a balance. An argument with no default is required, and `none` means "not given".
- An argument with `[t]` may vary by step. It takes a constant too.
- `unit(at)` is the unit of the balance given for `at`, so one device serves power, heat or gas. An argument may be
  in any unit of that dimension. `pu` is a plain number, such as `0.9` or `90 %`.
- **Results** are named like `battery.level`, and you can use them in your own statements. A cost that is zero
  by its arguments is left out.
"""


def written(node: n.Node | None) -> str:
    return " ".join(node.span.source.text[node.span.start : node.span.end].split()) if node else ""


def code(text: str) -> str:
    return f"`{text}`" if text else ""


def description(device: n.Device) -> str:
    above = device.span.source.text[: device.span.start]
    comments = re.search(r"(^#.*\n)*\Z", above, re.MULTILINE)
    return " ".join(line.lstrip("# ") for line in comments[0].splitlines()) if comments else ""


def comment(node: n.Node) -> str:
    rest_of_line = node.span.source.text[node.span.end :].partition("\n")[0]
    return rest_of_line.partition("#")[2].strip()


def indexed(node: n.Indexed) -> str:
    indices = ", ".join(written(index).partition(" in ")[2] or written(index) for index in node.indices)
    return f"{node.name}[{indices}]" if indices else node.name


def table(header: list[str], rows: Iterable[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |" for line in lines)


def arguments(device: n.Device) -> Iterator[list[str]]:
    """A parameter with a value and no comment is the device's own working."""
    for item in device.body:
        if isinstance(item, n.Port):
            yield [code(item.name), "port", code(written(item.value)), comment(item)]
        elif isinstance(item, n.Param) and (comment(item) or item.value is None):
            yield [code(indexed(item)), code(written(item.unit)), code(written(item.value)), comment(item)]


def members(body: Iterable[n.Statement], kinds: tuple[type, ...]) -> dict[str, str]:
    """Each member, with the condition under which it exists. One that is in both branches has none."""
    found: dict[str, str] = {}
    for item in body:
        if isinstance(item, n.Conditional):
            then, otherwise = members(item.then, kinds), members(item.otherwise, kinds)
            test = code(written(item.condition))
            for name, inner in (then | otherwise).items():
                own = (
                    ""
                    if name in then and name in otherwise
                    else f"{'if' if name in then else 'unless'} {test}"
                )
                found[name] = ", and then ".join(filter(None, [own, inner]))
        elif isinstance(item, kinds) and isinstance(item, n.Indexed | n.Cost):
            found[indexed(item) if isinstance(item, n.Indexed) else item.label or "cost"] = ""
    return found


def listed(title: str, found: dict[str, str]) -> list[str]:
    groups: dict[str, list[str]] = {}
    for name, condition in found.items():
        groups.setdefault(condition, []).append(code(name))
    parts = [", ".join(names) + (f" ({when})" if when else "") for when, names in sorted(groups.items())]
    return [f"**{title}:** {'; '.join(parts)}."] if parts else []


def section(device: n.Device, file: Path) -> Iterator[str]:
    yield f"## {device.name}"
    yield f"{description(device)} ([Source](../specs/lib/{file.name}))"
    yield table(["Argument", "Unit", "Default", "Meaning"], arguments(device))
    yield from listed("Results", members(device.body, (n.Var, n.Let)))
    yield from listed("Costs", members(device.body, (n.Cost,)))


def page() -> str:
    files = library_index()
    devices = [device for name in sorted(files) if (device := library_device(name))]
    contents = (
        [f"[{d.name}](#{d.name.lower()})", re.split(r"\.(?: |$)", description(d))[0]] for d in devices
    )
    sections = [part for device in devices for part in section(device, files[device.name])]
    return "\n\n".join([INTRODUCTION.rstrip(), table(["Device", "What it is"], contents), *sections]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
