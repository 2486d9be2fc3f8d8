"""The protocol: documents come in, and diagnostics, hovers, completions and definitions go out."""

from __future__ import annotations

import asyncio
import os
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from lsprotocol import types as lsp
from pygls import uris
from pygls.lsp.server import LanguageServer

from iesdsl import __version__
from iesdsl.diagnostics import Span
from iesdsl.lsp.checker import Checker
from iesdsl.lsp.completion import Offer, completions, table_at
from iesdsl.lsp.findings import Facts, Job, Place, Problem
from iesdsl.lsp.hover import hover
from iesdsl.lsp.places import Position, ends_of, offset_of
from iesdsl.lsp.project import Project

# A check starts once typing has paused this long.
_PAUSE = 0.2
# How long a request waits for what only a check can tell.
_WAIT_FOR_FACTS = 10.0
_Kind = lsp.CompletionItemKind
_KINDS = {
    "device": _Kind.Class, "instance": _Kind.Module, "param": _Kind.Constant, "port": _Kind.Interface,
    "balance": _Kind.Interface, "set": _Kind.Enum, "table": _Kind.Struct, "column": _Kind.Field,
    "keyword": _Kind.Keyword, "function": _Kind.Function, "unit": _Kind.Unit, "file": _Kind.File,
}  # fmt: skip


class Session:
    def __init__(self, server: LanguageServer, seconds: float) -> None:
        self.server, self.seconds, self.checker = server, seconds, Checker()
        self.texts: dict[str, str] = {}
        self.facts: dict[str, Facts] = {}
        # For each open document, what its last check found in each file.
        self.found: dict[str, dict[str, list[lsp.Diagnostic]]] = {}
        self.due: list[str] = []
        self.task: asyncio.Task[None] | None = None

    @property
    def encoding(self) -> str:
        agreed = self.server.workspace.position_encoding or "utf-16"
        return str(getattr(agreed, "value", agreed))

    def project(self, uri: str) -> Project:
        return Project(_name_of(uri), self.texts.get(uri, ""), self.unsaved())

    def unsaved(self) -> dict[Path, str]:
        return {_identity(_name_of(uri)): text for uri, text in self.texts.items()}

    def uri_of(self, name: str) -> str:
        """As the editor spells it, if it has the file open."""
        spelt = (uri for uri in self.texts if _identity(_name_of(uri)) == _identity(name))
        return next(spelt, None) or uris.from_fs_path(os.path.abspath(name)) or name

    def changed(self, params: lsp.DidOpenTextDocumentParams | lsp.DidChangeTextDocumentParams) -> None:
        uri = params.text_document.uri
        self.texts[uri] = self.server.workspace.get_text_document(uri).source
        self.schedule([uri, *self.importers(uri)])

    def saved(self, params: object) -> None:
        self.schedule(list(self.texts))

    def closed(self, params: lsp.DidCloseTextDocumentParams) -> None:
        uri = params.text_document.uri
        self.texts.pop(uri, None)
        self.facts.pop(uri, None)
        self.publish({uri, *self.found.pop(uri, {})})
        self.schedule(self.importers(uri))

    def importers(self, uri: str) -> list[str]:
        path = _identity(_name_of(uri))
        return [other for other in self.texts if other != uri and path in self.project(other).imported]

    def schedule(self, documents: list[str]) -> None:
        self.due = list(dict.fromkeys(documents + self.due))
        if self.task is None or self.task.done():
            self.task = asyncio.ensure_future(self.check_all())

    async def check_all(self) -> None:
        while self.due:
            texts = dict(self.texts)
            await asyncio.sleep(_PAUSE)
            if texts == self.texts and (uri := self.due.pop(0)) in texts:
                await self.check(uri)

    async def check(self, uri: str) -> None:
        text = self.texts[uri]

        def stale() -> bool:
            return self.texts.get(uri) != text

        def learn(facts: Facts) -> None:
            # While a line does not parse, what was known of its name still holds.
            old = self.facts.get(uri, Facts())
            self.facts[uri] = Facts(old.units | facts.units, old.columns | facts.columns)

        job = Job(_name_of(uri), text, self.encoding, self.unsaved(), self.seconds)
        problems = await self.checker.check(job, learn, stale)
        if uri in self.texts:
            self.facts.setdefault(uri, Facts())
        if problems is not None and not stale():
            before, self.found[uri] = self.found.get(uri, {}), self.placed(uri, problems)
            self.publish({*before, *self.found[uri]})

    def placed(self, uri: str, problems: list[Problem]) -> dict[str, list[lsp.Diagnostic]]:
        """A problem in an imported file is shown there, and at the `import` that leads to it."""
        imported = self.project(uri).imported
        found: dict[str, list[lsp.Diagnostic]] = {
            uri: [],
            **{self.uri_of(str(path)): [] for path in imported},
        }
        for problem in problems:
            place = problem.place
            where = self.uri_of(place.file)
            if where != uri:
                via = imported.get(_identity(place.file))
                message = f"in {Path(place.file).name}, line {place.start[0] + 1}: {problem.message}"
                at = Place(_name_of(uri), *(ends_of(via, self.encoding) if via else ()))
                found[uri].append(self.diagnostic(Problem(at, message, problem.severity, ((place, "here"),))))
            found.setdefault(where, []).append(self.diagnostic(problem))
        return found

    def diagnostic(self, problem: Problem) -> lsp.Diagnostic:
        related = [
            lsp.DiagnosticRelatedInformation(
                lsp.Location(self.uri_of(at.file), _range(at.start, at.end)), text
            )
            for at, text in problem.notes
        ]
        return lsp.Diagnostic(
            range=_range(problem.place.start, problem.place.end),
            message=problem.message,
            severity=lsp.DiagnosticSeverity[problem.severity.capitalize()],
            source="iesc",
            related_information=related or None,
        )

    def publish(self, documents: set[str]) -> None:
        for uri in sorted(documents):
            # A part need not make sense alone, so it is judged within the open specs that import it.
            judges = [other for other, found in self.found.items() if other != uri and uri in found]
            shown: list[lsp.Diagnostic] = []
            for judge in judges or [uri]:
                shown += [one for one in self.found.get(judge, {}).get(uri, []) if one not in shown]
            version = self.server.workspace.get_text_document(uri).version if uri in self.texts else None
            self.server.text_document_publish_diagnostics(
                lsp.PublishDiagnosticsParams(uri=uri, diagnostics=shown, version=version)
            )

    def located(
        self, params: lsp.HoverParams | lsp.CompletionParams | lsp.DefinitionParams
    ) -> tuple[Project, int]:
        project, at = self.project(params.text_document.uri), params.position
        return project, offset_of(project.outline.source, (at.line, at.character), self.encoding)

    async def facts_of(self, uri: str, enough: Callable[[Facts], bool]) -> Facts:
        for _ in range(int(_WAIT_FOR_FACTS / 0.05)):
            if (uri in self.facts and enough(self.facts[uri])) or self.task is None or self.task.done():
                break
            await asyncio.sleep(0.05)
        return self.facts.get(uri, Facts())

    def range_of(self, span: Span) -> lsp.Range:
        return _range(*ends_of(span, self.encoding))

    async def hover(self, params: lsp.HoverParams) -> lsp.Hover | None:
        project, offset = self.located(params)
        text = hover(project, offset, await self.facts_of(params.text_document.uri, lambda _: True))
        return lsp.Hover(_markdown(text), self.range_of(project.word_at(offset))) if text else None

    async def complete(self, params: lsp.CompletionParams) -> lsp.CompletionList:
        (project, offset), uri = self.located(params), params.text_document.uri
        facts = self.facts.get(uri, Facts())
        if table := table_at(project, offset):
            facts = await self.facts_of(uri, lambda known: table in known.columns)
        start, offers = completions(project, offset, facts)
        typed, dot = (
            self.range_of(Span(project.outline.source, *ends))
            for ends in ((start, offset), (max(0, start - 1), start))
        )
        return lsp.CompletionList(
            is_incomplete=False, items=[_item(offer, rank, typed, dot) for rank, offer in enumerate(offers)]
        )

    def define(self, params: lsp.DefinitionParams) -> lsp.Location | None:
        project, offset = self.located(params)
        if opened := project.outline.opened_at(offset):
            named = re.match(r"""["']([^"'\n]+)""", project.outline.source.text[offset - len(opened) :])
            path = project.path_of(named[1]) if named else None
            return (
                lsp.Location(self.uri_of(str(path)), _range((0, 0), (0, 0)))
                if path and os.path.isfile(path)
                else None
            )
        symbol, owners = project.symbol_at(offset), project.owners_before(project.word_at(offset).start)
        if symbol is None and table_at(project, offset):
            symbol = project.followed(owners, offset)
        return (
            lsp.Location(self.uri_of(symbol.span.source.name), self.range_of(symbol.span)) if symbol else None
        )


def _name_of(uri: str) -> str:
    """A document that was never saved has no path; its own paths start from the working directory."""
    return (uri.startswith("file:") and uris.to_fs_path(uri)) or re.sub(r"\W", "_", uri)


def _identity(name: str) -> Path:
    return Path(os.path.realpath(name))


def _range(start: Position, end: Position) -> lsp.Range:
    return lsp.Range(lsp.Position(*start), lsp.Position(*end))


def _markdown(text: str) -> lsp.MarkupContent:
    return lsp.MarkupContent(lsp.MarkupKind.Markdown, text)


def _item(offer: Offer, rank: int, typed: lsp.Range, dot: lsp.Range) -> lsp.CompletionItem:
    return lsp.CompletionItem(
        label=offer.label,
        kind=_KINDS.get(offer.kind, _Kind.Variable),
        detail=offer.detail or None,
        documentation=_markdown(offer.markdown) if offer.markdown else None,
        sort_text=f"{rank:05}",
        text_edit=lsp.TextEdit(typed, offer.text or offer.label),
        additional_text_edits=[lsp.TextEdit(dot, "")] if offer.drops_dot else None,
    )


def serve(seconds: float) -> None:
    """Until the editor says to exit, or closes standard input. A check may take `seconds`."""
    # Whole texts: pygls applies partial changes by Python's line ends, of which a form feed is one.
    server = LanguageServer("iesc", __version__, text_document_sync_kind=lsp.TextDocumentSyncKind.Full)
    session = Session(server, seconds)
    features: list[tuple[str, Callable[..., Any], Any]] = [
        (lsp.TEXT_DOCUMENT_DID_OPEN, session.changed, None),
        (lsp.TEXT_DOCUMENT_DID_CHANGE, session.changed, None),
        (lsp.TEXT_DOCUMENT_DID_SAVE, session.saved, None),
        (lsp.WORKSPACE_DID_CHANGE_WATCHED_FILES, session.saved, None),
        (lsp.TEXT_DOCUMENT_DID_CLOSE, session.closed, None),
        (lsp.TEXT_DOCUMENT_HOVER, session.hover, None),
        (
            lsp.TEXT_DOCUMENT_COMPLETION,
            session.complete,
            lsp.CompletionOptions(trigger_characters=[".", "(", '"']),
        ),
        (lsp.TEXT_DOCUMENT_DEFINITION, session.define, None),
    ]
    for name, handler, options in features:
        # pygls marks its handlers with attributes, which a bound method cannot take.
        server.feature(name, options)(partial(handler))
    # The protocol gets a stream of its own, which pygls may close and no library can print into.
    protocol = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    try:
        server.start_io(stdout=protocol)
    finally:
        session.checker.stop()
