"""The language server: it carries the checker's faults, completion and help to an editor, by way of pygls."""

import asyncio
from dataclasses import dataclass, field
from pathlib import Path

from lsprotocol import types
from pygls.lsp.server import LanguageServer
from pygls.uris import to_fs_path
from pygls.workspace import PositionCodec

from lapdsl.editor.assistance import choices_at, help_at
from lapdsl.editor.checker import Checked, Checker
from lapdsl.editor.documents import lines_of
from lapdsl.errors import Span, span_of
from lapdsl.version import __version__

_PAUSE = 0.15  # seconds without a keystroke, after which the faults are looked for
_TRIGGERS = ["=", '"', "'", "`", "/", "(", "$"]
_QUOTES = ('"', "'", "`")


@dataclass
class _Document:
    """An open file. Places are counted in characters here, and in the units of the `codec` by the editor."""

    path: Path | None
    codec: PositionCodec
    text: str = ""
    version: int = 0
    checker: Checker = field(default_factory=Checker)
    timer: asyncio.TimerHandle | None = None
    outcome: Checked | None = None  # of the text as it is now

    @property
    def folder(self) -> Path | None:
        return self.path and self.path.parent

    @property
    def lines(self) -> list[str]:
        return [f"{line}\n" for line in lines_of(self.text)]

    def checked(self) -> Checked:
        if self.outcome is None:
            self.outcome = self.checker.check(self.text, self.path.name if self.path else "<script>", self.folder)
        return self.outcome

    def offset(self, position: types.Position) -> int:
        """The place of an editor's position in the text that was checked, whose line ends are all one character."""
        lines, scripts = self.lines, self.checked().scripts
        own = scripts[0].source.text.split("\n") if scripts else [""]
        if position.line >= len(own):
            return sum(len(line) + 1 for line in own) - 1
        column = self.codec.position_from_client_units(lines, position).character
        return sum(len(line) + 1 for line in own[: position.line]) + min(column, len(own[position.line]))

    def range(self, span: Span, lines: list[str]) -> types.Range:
        ends = (span, span._replace(start=span.end))
        places = (types.Position(end.line - 1, end.column - 1) for end in ends)
        return types.Range(*(self.codec.position_to_client_units(lines, place) for place in places))


def language_server() -> LanguageServer:
    """A server that is ready to start."""
    # With whole texts, pygls need not count lines, which it breaks at more characters than editors do.
    server = LanguageServer("lapdsl", __version__, text_document_sync_kind=types.TextDocumentSyncKind.Full)
    documents: dict[str, _Document] = {}

    def publish(uri: str) -> None:
        document = documents[uri]
        lines = document.lines
        diagnostics = [
            types.Diagnostic(
                document.range(span, lines), fault.message, types.DiagnosticSeverity.Error, source="lapdsl"
            )
            for fault in document.checked().faults
            if (span := span_of(fault))
        ]
        server.text_document_publish_diagnostics(types.PublishDiagnosticsParams(uri, diagnostics, document.version))

    def check_soon(uri: str) -> None:
        document = documents[uri]
        if document.timer:
            document.timer.cancel()
        document.outcome, document.timer = None, asyncio.get_running_loop().call_later(_PAUSE, publish, uri)

    @server.feature(types.TEXT_DOCUMENT_DID_OPEN)
    @server.feature(types.TEXT_DOCUMENT_DID_CHANGE)
    def changed(params: types.DidOpenTextDocumentParams | types.DidChangeTextDocumentParams) -> None:
        uri = params.text_document.uri
        if uri not in documents:
            path = to_fs_path(uri) if uri.startswith("file:") else None
            documents[uri] = _Document(Path(path) if path else None, server.workspace.position_codec)
        documents[uri].text = server.workspace.get_text_document(uri).source
        documents[uri].version = params.text_document.version
        check_soon(uri)

    @server.feature(types.TEXT_DOCUMENT_DID_SAVE)
    def saved(params: types.DidSaveTextDocumentParams) -> None:
        for uri in documents:  # any of them may source the one that was saved
            check_soon(uri)

    @server.feature(types.TEXT_DOCUMENT_DID_CLOSE)
    def closed(params: types.DidCloseTextDocumentParams) -> None:
        document = documents.pop(params.text_document.uri, None)
        if document and document.timer:
            document.timer.cancel()
        server.text_document_publish_diagnostics(types.PublishDiagnosticsParams(params.text_document.uri, []))

    @server.feature(types.TEXT_DOCUMENT_COMPLETION, types.CompletionOptions(trigger_characters=_TRIGGERS))
    def completion(params: types.CompletionParams) -> types.CompletionList | None:
        document = documents.get(params.text_document.uri)
        return _completions(document, document.offset(params.position)) if document else None

    @server.feature(types.TEXT_DOCUMENT_HOVER)
    def hover(params: types.HoverParams) -> types.Hover | None:
        document = documents.get(params.text_document.uri)
        if document is None or (found := help_at(document.checked(), document.offset(params.position))) is None:
            return None
        contents = types.MarkupContent(types.MarkupKind.Markdown, found.text)
        return types.Hover(contents, document.range(found.span, document.lines))

    return server


def _completions(document: _Document, offset: int) -> types.CompletionList:
    checked, lines, items = document.checked(), document.lines, []
    for rank, choice in enumerate(choices_at(checked, offset, document.folder)):
        source = checked.scripts[0].source
        # Editors type the closing quote with the opening one, and a second would start a new string.
        is_closed = choice.text.endswith(_QUOTES) and source.text.startswith(choice.text[-1], offset)
        replaced = Span(source, offset - choice.replaces, offset + is_closed)
        is_opened = source.text.startswith(_QUOTES, replaced.start) and choice.replaces > 0
        item = types.CompletionItem(
            choice.text,
            detail=choice.about or None,
            sort_text=f"{rank:04}",
            filter_text=choice.text if is_opened else choice.text.lstrip("\"'`"),
            text_edit=types.TextEdit(document.range(replaced, lines), choice.text),
        )
        items.append(item)
    # Functions are offered only once a word is begun, and long lists are cut, so the editor must ask at each key.
    return types.CompletionList(is_incomplete=True, items=items)
