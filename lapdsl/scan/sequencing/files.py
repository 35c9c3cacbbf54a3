"""A study's files: opened and looked at first, and then read through once, on threads or by a cluster's workers."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from contextvars import copy_context
from functools import partial
from pathlib import Path
from weakref import WeakValueDictionary

from lapdsl.data.reading.log import Log
from lapdsl.errors import LapError
from lapdsl.files import temporary
from lapdsl.result import Note, note
from lapdsl.scan import executors
from lapdsl.scan.reading.matrix import stamp_of
from lapdsl.scan.sequencing import agreement
from lapdsl.scan.sequencing.formats import Layout, Wanted, layout_of
from lapdsl.scan.sequencing.parsing import Rows, head_of, parse
from lapdsl.scan.sequencing.pattern import Pattern
from lapdsl.scan.sequencing.spill import Sample, SampleFile, spilled
from lapdsl.scan.sequencing.windows import Pileup
from lapdsl.scan.spool import SharedSpool, Spool
from lapdsl.watch import listening, tick
from lapdsl.wording import listing

_HEAD = 1 << 15  # bytes of text, from which a file's format is told
_MEGABYTE = 10**6

# A file is not read again for as long as some result still holds its rows, as when `scan` follows `check`.
_read: WeakValueDictionary[SampleFile, Sample] = WeakValueDictionary()


class SampleFiles:
    """One file for each sample. Making this reads only their first lines, and refuses what those show to be wrong."""

    def __init__(self, pattern: Pattern, ids: Sequence[str], paths: Sequence[tuple[str, Path]], wanted: Wanted) -> None:
        """`paths` has each file's name as the pattern spells it, and where it is."""
        self.pattern, self.ids, self.files, texts = pattern, ids, list[SampleFile](), list[bytes]()
        self._pileup: Pileup | None = None
        for name, path in paths:
            tick("files opened", len(self.files), len(paths))
            if not (stamp := stamp_of(path)):
                raise LapError(f"{name} is a pipe or a device, and is read more than once; save it as a file")
            head = head_of(path, name, _HEAD)
            self.files.append(SampleFile(path.resolve(), name, stamp, layout_of(head, name, wanted)))
            texts.append(head.encode())

        def parsed() -> list[Rows]:
            return [parse(text, file.layout, file.name, 1) for file, text in zip(self.files, texts, strict=True)]

        self._beyond_cpgs = agreement.beyond_cpgs(self.files, heads := parsed())
        if self._beyond_cpgs:
            self.files = [file._replace(layout=file.layout._replace(adds_strands=False)) for file in self.files]
            heads = parsed()
        agreement.require_alike_heads(self.files, heads)

    @property
    def log(self) -> Log:
        """How the files are read, in words for a heading."""
        log = Log(self.pattern.text)
        for file in self.files:
            log.say(_described(file.layout))
        return log

    def pileup(self, workers: int | None = None) -> Pileup:
        """All the samples' rows. This machine reads any file that it has not yet read."""
        if self._pileup is None:
            known = {file: sample for file in self.files if (sample := _read.get(file))}
            spool = Spool()
            with executors.threads(workers) as executor:
                known |= _spill(executor, {file: spool for file in self.files if file not in known}, at_hand=True)
            self._pileup = self._joined(known)
            _read.update(known)
        return self._pileup

    def pileup_on(self, cluster: str, folders: Sequence[Path], cleanup: ExitStack) -> Pileup:
        """The same, read by a cluster's workers into the first of these folders that can be written to.

        It lasts only until `cleanup` closes.
        """
        folder = next((own for own in folders if os.access(own, os.W_OK)), folders[0]).resolve()
        spools = {file: SharedSpool(folder / f".lapdsl-{os.urandom(6).hex()}") for file in self.files}
        for spool in spools.values():
            cleanup.enter_context(temporary(spool.path))
            try:
                spool.path.touch()
            except OSError as error:
                raise LapError(f"the workers need temporary files in {folder}: {error.strerror}") from None
        with executors.cluster(cluster) as executor:
            return self._joined(_spill(executor, spools, at_hand=False))

    def _joined(self, samples: Mapping[SampleFile, Sample]) -> Pileup:
        pileup = Pileup.of([file.name for file in self.files], [samples[file] for file in self.files])
        agreement.require_alike_samples(pileup)
        return pileup

    def notes(self, pileup: Pileup, wanted: Wanted) -> Iterator[Note]:
        yield from agreement.truncation_notes(pileup)
        if self._beyond_cpgs:
            message = f"{self._beyond_cpgs} has neighbouring sites that are not one CpG, so no strands were added up."
            yield note("format", message)
        layout = self.files[0].layout
        others = sorted({kind for sample in pileup.samples for kind in sample.kinds} - {layout.kind})
        if others and layout.kind and not (wanted.context or wanted.modification):
            option = "modification" if layout.format.context is None else "context"
            message = f"Read only the rows for `{layout.kind}`; `{option}=` chooses {listing(others, 'or')} instead."
            yield note("skipped", message)


def _described(layout: Layout) -> str:
    kind = f" of {layout.kind}" if layout.kind else ""
    strands = "" if layout.format.strand is None else ", strands added" if layout.adds_strands else ", strands apart"
    return f"{layout.format.name}{kind}{strands}"


def _spill(
    executor: executors.Executor, spools: Mapping[SampleFile, Spool | SharedSpool], at_hand: bool
) -> dict[SampleFile, Sample]:
    """Read each file into its spool. Threads that are `at_hand` can tell how far they have got within a file."""
    done, samples, outside = dict.fromkeys(spools, 0), {}, copy_context()
    total = -(-sum(file.stamp[0] for file in spools) // _MEGABYTE)

    def show_progress(*_: object) -> None:
        outside.run(tick, "MB of the samples' files read", -(-sum(done.values()) // _MEGABYTE), total)

    tasks = ((file, spool, partial(done.__setitem__, file) if at_hand else None) for file, spool in spools.items())
    with listening(show_progress):
        for file, sample in zip(spools, executors.in_order(executor, _spilled_unchanged, None, tasks), strict=True):
            samples[file], done[file] = sample, file.stamp[0]
            tick()
    return samples


def _spilled_unchanged(_: None, task: tuple) -> Sample:
    """A change to the file explains any other fault. Only its size and time are the same on every machine."""
    file: SampleFile = task[0]
    if not file.path.exists():
        raise LapError(f"{file.path} has gone; on a cluster, every worker needs the files under the same paths")
    try:
        return spilled(*task)
    finally:
        if stamp_of(file.path)[:2] != file.stamp[:2]:
            raise LapError(f"{file.name} has changed since it was opened; scan again once nothing is writing to it")
