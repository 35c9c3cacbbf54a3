"""`lapdsl lsp` in a process of its own, driven by pygls's client; and `lapdsl --check`."""

import asyncio
import json
import os
import random
import subprocess
import sys
from contextlib import asynccontextmanager

import pytest
from lsprotocol import types
from pygls.lsp.client import LanguageClient

from lapdsl.cli import main
from lapdsl.statements import declarations

# An emoji is two units of UTF-16 and four of UTF-8. Python, but no editor, ends a line at a form feed or U+2028.
SCRIPT = 'data "größen.csv"  # \f\u2028\r\nprint "😋é", wrong\rshow `größe 😋`, grö\n'


class Editor(LanguageClient):
    """Has one file open, and keeps whatever the server complains of."""

    def __init__(self, path):
        super().__init__("test", "1")
        self.file, self.edits, self.published, self.complaints = (
            types.TextDocumentIdentifier(path),
            0,
            asyncio.Queue(),
            [],
        )
        self.feature(types.TEXT_DOCUMENT_PUBLISH_DIAGNOSTICS)(lambda params: self.published.put_nowait(params))
        self.feature(types.WINDOW_SHOW_MESSAGE)(lambda params: self.complaints.append(params.message))

    def type(self, text):
        self.edits += 1
        if self.edits == 1:
            opened = types.TextDocumentItem(self.file.uri, "lap", 1, text)
            self.text_document_did_open(types.DidOpenTextDocumentParams(opened))
        else:
            edited = types.VersionedTextDocumentIdentifier(version=self.edits, uri=self.file.uri)
            changes = [types.TextDocumentContentChangeWholeDocument(text)]
            self.text_document_did_change(types.DidChangeTextDocumentParams(edited, changes))

    async def faults(self):
        while (published := await self.published.get()).version not in (self.edits, None):
            pass
        return published.diagnostics

    async def choices(self, line, character):
        asked = types.CompletionParams(self.file, types.Position(line, character))
        return (await self.text_document_completion_async(asked)).items

    async def help(self, line, character):
        return await self.text_document_hover_async(types.HoverParams(self.file, types.Position(line, character)))

    async def server_exit(self, server):
        self.ending = server.returncode, await server.stderr.read()


@asynccontextmanager
async def editing(uri, encoding=None):
    editor = Editor(uri)
    async with asyncio.timeout(120):
        await editor.start_io(sys.executable, "-m", "lapdsl", "lsp", "--stdio", env=os.environ | {"LAPDSL_DEBUG": "1"})
        try:
            general = types.GeneralClientCapabilities(position_encodings=encoding and [encoding])
            await editor.initialize_async(types.InitializeParams(types.ClientCapabilities(general=general)))
            editor.initialized(types.InitializedParams())
            yield editor
            await editor.shutdown_async(None)
        finally:
            editor.exit(None)
            await editor.stop()
    assert (editor.ending, editor.complaints) == ((0, b""), [])


def extent(place):
    return place.start.line, place.start.character, place.end.character


@pytest.fixture
def folder(tmp_path):
    own = tmp_path / "my läb"
    own.mkdir()
    (own / "größen.csv").write_text("größe 😋,g\n1,a\n2,b\n", encoding="utf-8")
    return own


@pytest.mark.parametrize("encoding", [None, "utf-8"])
def test_faults_choices_and_help_have_the_editors_positions(folder, encoding):
    def units(text):
        return len(text.encode()) if encoding else len(text.encode("utf-16-le")) // 2

    async def session():
        async with editing((folder / "a.lap").as_uri(), encoding) as editor:
            editor.type(SCRIPT)
            wrong, begun = await editor.faults()
            start, end = units("show `größe 😋`, "), units("show `größe 😋`, grö")
            assert extent(wrong.range) == (1, units('print "😋é", '), units('print "😋é", wrong'))
            assert extent(begun.range) == (2, start, end)
            assert wrong.message.startswith("no column `wrong`")
            (choice,) = await editor.choices(2, end)
            assert (choice.text_edit.new_text, extent(choice.text_edit.range)) == ("`größe 😋`", (2, start, end))
            assert choice.filter_text.startswith("grö")
            found = await editor.help(2, start - 3)
            assert "Number: 1 to 2" in found.contents.value
            assert extent(found.range) == (2, 5, start - 2)

            editor.type('data "größen.csv"\nwhere g == ""\nshow new')
            choices = await editor.choices(1, 12)
            assert [(each.label, extent(each.text_edit.range)) for each in choices] == [
                ('"a"', (1, 11, 13)),
                ('"b"', (1, 11, 13)),
            ]
            editor.type('data "größen.csv"\nshow new')
            assert len(await editor.faults()) == 1
            (folder / "größen.csv").write_text("new\n1\n")
            editor.text_document_did_save(types.DidSaveTextDocumentParams(editor.file))
            assert not await editor.faults()
            editor.type("nonsense")
            assert await editor.faults()
            editor.text_document_did_close(types.DidCloseTextDocumentParams(editor.file))
            assert not await editor.faults()

    asyncio.run(session())
    assert [path.name for path in folder.iterdir()] == ["größen.csv"]


def test_no_text_or_position_ends_the_server():
    rng, scripts = random.Random(2), [each.example for each in declarations().values()]

    async def session():
        async with editing("untitled:Untitled-1") as editor:
            for odd in ("", "\0", "\ud83d", "\ufeff", "(" * 500, '"""', "\r", "fit y ~ " + "-" * 3000 + "x"):
                editor.type(odd)
                await editor.choices(0, 1)
                await editor.faults()
            for script in scripts:
                cut = rng.randint(0, len(script))
                editor.type(script[:cut] + rng.choice('("`😋\n=') + script[cut + rng.randint(0, 30) :])
                await editor.choices(rng.randint(0, 3), rng.randint(0, 60))
                await editor.help(rng.randint(0, 3), rng.randint(0, 60))
            editor.type('data "beside nothing.csv"; data sim1; show z')
            assert [extent(fault.range) for fault in await editor.faults()] == [(0, 43, 44)]

    asyncio.run(session())


def test_without_its_extra_the_server_says_how_to_get_it():
    code = "import sys, lapdsl.cli; sys.modules['pygls'] = None; sys.exit(lapdsl.cli.main(['lsp']))"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, stdin=subprocess.DEVNULL)
    assert (done.returncode, done.stdout) == (1, "")
    assert '".[editor]"' in done.stderr


def test_check_lists_the_faults_of_every_file(folder, capsys):
    (folder / "a.lap").write_bytes(SCRIPT.encode("utf-16"))
    (folder / "b.lap").write_text('data sim1; fit y ~ treatment; save "out.csv"; expect n == 0')
    a, b = str(folder / "a.lap"), str(folder / "b.lap")
    assert main([b, "--check"]) == 0
    assert capsys.readouterr() == ("", "No faults found in 1 script.\n")
    assert main(["--check", a, b, "--format", "json"]) == 1
    out, err = capsys.readouterr()
    places = [(fault["file"], fault["line"], fault["column"]) for fault in map(json.loads, out.splitlines())]
    assert places == [(a, 2, 13), (a, 3, 17)]
    assert err == "2 faults found in 2 scripts.\n"
    assert not (folder / "out.csv").exists()


@pytest.mark.parametrize(
    ("arguments", "status", "said"),
    [
        (["-e", "fit y ~ x"], 0, "No faults"),
        (["-d", "sim1", "-e", "fit y ~ x"], 1, "<-e>:1:9: no column `x`"),
        (["-d", "absent.csv", "-e", "fit y ~ x"], 1, 'no file "absent.csv"'),
        ([__file__, "absent.lap"], 2, 'no script "absent.lap"'),
        ([__file__, "--chekc"], 2, "unrecognized arguments: --chekc"),
        (["-e", "help", "--report", "r.html"], 2, "--check runs nothing"),
        ([os.path.dirname(__file__)], 1, "cannot read"),
    ],
)
def test_check_on_the_command_line(arguments, status, said, capsys):
    assert main(["--check", *arguments]) == status
    assert said in capsys.readouterr().err
