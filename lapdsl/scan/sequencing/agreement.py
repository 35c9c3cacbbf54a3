"""Refuse files that cannot be the samples of one study: repeats, and those of another genome or made in another way.

What their first lines show is refused before any file is read through, and the rest before any site is tested.
"""

import filecmp
import re
from collections.abc import Iterator, Sequence

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.errors import LapError
from lapdsl.result import Note, note
from lapdsl.scan.reading.positions import without_prefix
from lapdsl.scan.sequencing.parsing import Rows
from lapdsl.scan.sequencing.spill import SampleFile
from lapdsl.scan.sequencing.windows import Pileup
from lapdsl.wording import listing, shown, some

_FEWEST_ROWS = 20  # two samples with fewer may have the same counts by chance
_FEWEST_LANDMARKS, _MOST_CELLS = 30, 2_000_000  # that show how far two samples overlap
_DENSE = 0.5  # the overlap from which a study is not one of sparse samples, such as single cells
_FOREIGN = 0.2  # of the usual overlap. Two builds of one genome share a few per cent of their CpGs' positions
_NEIGHBOURS = 0.05  # the share of sites right after another that shows a CpG's two strands to be listed apart
_EXPECTED_SITES = 200  # on chromosomes that a file lacks, from which that is no chance
_SAME_GENOME = "all files must be aligned to the same genome, and count its positions alike"


def require_alike_heads(files: Sequence[SampleFile], heads: Sequence[Rows]) -> None:
    """`heads` are the rows of the files' first lines."""
    by_size: dict[int, list[SampleFile]] = {}
    for file, head in zip(files, heads, strict=True):
        for other in by_size.setdefault(file.stamp[0], []):
            is_long = len(head.keys) >= _FEWEST_ROWS
            if file.path.samefile(other.path) or (is_long and filecmp.cmp(file.path, other.path, shallow=False)):
                raise _repeated(other.name, file.name)
        by_size[file.stamp[0]].append(file)
    _require_one_spelling([file.name for file in files], [head.chromosomes for head in heads])

    kinds = {file.layout.kind: file.name for file in files if file.layout.format.modification is not None}
    if len({str(kind).partition(",")[0].replace("5mC", "m") for kind in kinds}) > 1:
        (one, first), (another, second), *_ = kinds.items()
        raise LapError(f"{first} has rows for `{one}`, and {second} for `{another}`; name one with `modification=`")

    pairs = list(zip(files, heads, strict=True))
    added = [file for file, head in pairs if file.layout.format.merged or _adds_any(file, head)]
    apart = [file for file, head in pairs if not file.layout.adds_strands and _has_neighbours(head)]
    if added and apart:
        cure = "make all the files in one way" if added[0].layout.format.merged else "add `strands=keep`"
        raise LapError(
            f"{apart[0].name} lists a CpG's two strands as two sites, and in {added[0].name} they are added up; {cure}"
        )


def beyond_cpgs(files: Sequence[SampleFile], heads: Sequence[Rows]) -> str | None:
    """The name of a file whose strands are to be added, but which shows that it has other cytosines than CpGs'.

    No CpG can start one base after another. Any other C on the reverse strand has no partner, and must keep its base.
    """
    pairs = zip(files, heads, strict=True)
    return next((file.name for file, head in pairs if file.layout.adds_strands and _has_neighbours(head)), None)


def _adds_any(file: SampleFile, head: Rows) -> bool:
    return file.layout.adds_strands and bool((head.keys & 1).any())


def _has_neighbours(head: Rows) -> bool:
    places = (head.codes.astype(np.int64) << 32) + (head.keys >> 1)
    return int(np.count_nonzero(np.diff(np.sort(places)) == 1)) > _NEIGHBOURS * len(places)


def _repeated(first: str, second: str) -> LapError:
    if first == second:
        return LapError(f"two rows of the data have the file {first}; each sample needs one row, and a file of its own")
    return LapError(f"{second} holds the same counts as {first}; each sample needs a file of its own")


def _require_one_spelling(files: Sequence[str], chromosomes: Sequence[Sequence[str]]) -> None:
    """`chr1` and `1` are likely to come from different builds, so neither is taken for the other."""
    by_prefix: dict[str, dict[str, str]] = {}
    for file, names in zip(files, chromosomes, strict=True):
        if name := next((name for name in names if re.fullmatch(r"\d{1,2}|X", without_prefix(name))), None):
            by_prefix.setdefault(name.removesuffix(without_prefix(name)), {})[file] = name
    if len(by_prefix) > 1:
        most, *_, fewest = sorted(by_prefix.values(), key=len, reverse=True)
        (odd, its), (usual, theirs) = next(iter(fewest.items())), next(iter(most.items()))
        raise LapError(
            f"{odd} has chromosomes such as {shown(its)}, and {usual} such as {shown(theirs)}; {_SAME_GENOME}"
        )


def require_alike_samples(pileup: Pileup) -> None:
    files, first_with = [track.file for track in pileup.tracks], dict[tuple[int, ...], str]()
    for file, sample in zip(files, pileup.samples, strict=True):
        if sample.digest[0] >= _FEWEST_ROWS and first_with.setdefault(sample.digest, file) != file:
            raise _repeated(first_with[sample.digest], file)
    _require_one_spelling(files, [sample.chromosomes for sample in pileup.samples])

    overlaps, sizes = _overlaps(pileup)
    central = int(np.argmax(np.median(overlaps, axis=1) + 1e-9 * np.log1p(sizes)))
    usual = np.median((overlaps - np.eye(len(files))).max(axis=1))
    ours = set(pileup.samples[central].chromosomes)
    for file, sample, overlap, size in zip(files, pileup.samples, overlaps[central], sizes, strict=True):
        if ours.isdisjoint(sample.chromosomes) and sample.digest[0] >= _FEWEST_ROWS:
            names = shown(sample.chromosomes[0]), shown(pileup.samples[central].chromosomes[0])
            raise LapError(
                f"{file} has chromosomes such as {names[0]}, and {files[central]} such as {names[1]}, with none in "
                f"common; {_SAME_GENOME}"
            )
        if usual > _DENSE and overlap < _FOREIGN * usual and min(size, sizes[central]) >= _FEWEST_LANDMARKS:
            raise LapError(
                f"{file} shares only {100 * overlap:.0f} % of its sites with {files[central]}, where most files share "
                f"{100 * usual:.0f} %; {_SAME_GENOME}"
            )


def _overlaps(pileup: Pileup) -> tuple[Floats, Floats]:
    """For each two samples, the share of the smaller one's landmarks that both have; and each one's number of them."""
    marks = pileup.all_landmarks()
    marks = marks[:: len(marks) * len(pileup.tracks) // _MOST_CELLS + 1]
    present = np.array([np.isin(marks, own) for own in pileup.landmarks], float)
    sizes = present.sum(axis=1)
    return present @ present.T / np.maximum(np.minimum.outer(sizes, sizes), 1), sizes


def truncation_notes(pileup: Pileup) -> Iterator[Note]:
    """A text file that was cut at a line's end, or never finished, is like one that had no reads there."""
    files = [track.file for track in pileup.tracks]
    if cut := [file for file, sample in zip(files, pileup.samples, strict=True) if not sample.ends_whole]:
        yield note("suspect", f"The last line has no line end in {some(cut[:3], len(cut))}, as if it were cut short.")
    counts = np.array(
        [
            np.bincount(runs["first"] >> 32, runs["stop"] - runs["start"], len(pileup.chromosomes))
            for _, _, runs in pileup.tracks
        ]
    )
    shares = np.median(counts / counts.sum(axis=1, keepdims=True), axis=0)
    shares[[without_prefix(name).upper() in ("Y", "W") for name in pileup.chromosomes]] = 0
    lacking = (counts == 0) & (counts.sum(axis=1, keepdims=True) * shares > _EXPECTED_SITES)
    if len(short := np.flatnonzero(lacking.any(axis=1))):
        names = listing([pileup.chromosomes[code] for code in np.flatnonzero(lacking[short[0]])], most=4)
        others = f" So may {some([files[i] for i in short[1:4]], len(short) - 1)}." if len(short) > 1 else ""
        yield note(
            "suspect", f"{files[short[0]]} has no site on {names}, unlike most files, and may be cut short.{others}"
        )
