"""A small sequenced study, which can be written in each program's format and as two matrices."""

import gzip

import numpy as np
from scanning import written
from scipy import special

import lapdsl

MODEL = "~ age + group drop=group"


def percent(hits, reads):
    return 100 * hits / reads if reads else 0.0


def _bed(name, base, strand, reads, kind="."):
    return f"{name}\t{base - 1}\t{base}\t{kind}\t{reads}\t{strand}\t{base - 1}\t{base}\t255,0,0\t"


def _modkit(name, base, strand, hits, reads, space="\t"):
    """A third of the reads that are not 5mC are 5hmC."""
    other = (reads - hits) // 3
    return "\n".join(
        _bed(name, base, strand, reads, kind)
        + f"{reads} {percent(own, reads):.2f} {own} {reads - hits - other} {rest} 1 2 0 3".replace(" ", space)
        for kind, own, rest in (("h", other, hits), ("m", hits, other))
    )


# Each has a header, and makes a line of a chromosome, a base counted from 1, a strand, methylated reads and reads.
STRANDED = {
    "report": ("", lambda c, b, s, m, n: f"{c}\t{b}\t{s}\t{m}\t{n - m}\tCG\tCGT"),
    "encode": ("track name=x\n", lambda c, b, s, m, n: f"{_bed(c, b, s, n)}{n}\t{percent(m, n):.0f}"),
    "gembs": ("", lambda c, b, s, m, n: f"{_bed(c, b, s, n, 'ENC1')}{n}\t{percent(m, n):.0f}\tCG\tCG\t40"),
    "modkit": ("", _modkit),
    "early modkit": ("", lambda *row: _modkit(*row, space=" ")),
    "modbam2bed": (
        "",
        lambda c, b, s, m, n: f"{_bed(c, b, s, n + 4, '5mC')}{n + 4}\t{percent(m, n):.2f}\t{n - m}\t{m}\t4",
    ),
    "methylkit": (
        "chrBase\tchr\tbase\tstrand\tcoverage\tfreqC\tfreqT\n",
        lambda c, b, s, m, n: (
            f"{c}.{b}\t{c}\t{b}\t{'FR'[s == '-']}\t{n}\t{percent(m, n):6.2f}\t{percent(n - m, n):6.2f}"
        ),
    ),
}
UNSTRANDED = {
    "bismark": ("", lambda c, b, s, m, n: f"{c}\t{b}\t{b}\t{percent(m, n):.15g}\t{m}\t{n - m}"),
    "bismark zero": ("", lambda c, b, s, m, n: f"{c}\t{b - 1}\t{b}\t{percent(m, n):.15g}\t{m}\t{n - m}"),
    "methyldackel": (
        'track type="bedGraph" description="x CpG methylation levels"\n',
        lambda c, b, s, m, n: f"{c}\t{b - 1}\t{b}\t{int(percent(m, n))}\t{m}\t{n - m}",
    ),
    "dss": ("chr\tpos\tN\tX\n", lambda c, b, s, m, n: f"{c}\t{b}\t{n}\t{m}"),
    "dss from R": ('"chr" "pos" "X" "N"\n', lambda c, b, s, m, n: f'"{b}" "{c}" {b:.8e} {m} {n}'),
    "dss from Excel": ("\ufeffchr,pos,N,X\r\n", lambda c, b, s, m, n: f"{c},{b},{n},{m}\r"),
}
MERGED = {
    "bismark merged": ("", lambda c, b, s, m, n: f"{c}\t{b}\t{b + 1}\t{percent(m, n):.6f}\t{m}\t{n - m}"),
    "methyldackel merged": (
        "track\n",
        lambda c, b, s, m, n: f"{c}\t{b - 1}\t{b + 1}\t{int(percent(m, n))}\t{m}\t{n - m}",
    ),
}
FORMATS = STRANDED | UNSTRANDED | MERGED


class Sequenced:
    """`hits` and `reads` are (CpGs, 2 strands, samples). The groups differ at the first 12 CpGs of every 100."""

    def __init__(self, folder, sites=300, n=6, seed=0, depth=8):
        self.folder, self.rng = folder, np.random.default_rng(seed)
        rng, group = self.rng, np.arange(n) % 2
        self.ids = [f"S{i}" for i in range(n)]
        self.samples = {"sample": self.ids, "group": ["ab"[i] for i in group], "age": rng.integers(20, 80, n).tolist()}
        self.chromosomes = np.repeat(["chr2", "chr10", "chrX"], sites // 3)
        self.bases = np.tile(99_000 + np.cumsum(rng.integers(2, 60, sites // 3)), 3)
        effects = 3.0 * (np.arange(sites) % 100 < 12)
        mean = special.expit(rng.normal(0, 1, (sites, 1)) + effects[:, None] * (group - 0.5))
        self.shares = rng.beta(30 * mean, 30 * (1 - mean))
        self.draw(depth)

    def draw(self, depth):
        sites, n = self.shares.shape
        self.reads = self.rng.poisson(depth, (sites, 2, n)) * (self.rng.random((sites, 1, n)) > 0.05)
        self.hits = self.rng.binomial(self.reads, self.shares[:, None])

    def rows(self, sample, merged=False):
        hits, reads = (
            own[:, :, sample].sum(1, keepdims=True) if merged else own[:, :, sample] for own in (self.hits, self.reads)
        )
        return [
            (name, base + strand, "+-"[strand], m, n)
            for name, base, *counts in zip(
                self.chromosomes.tolist(), self.bases.tolist(), hits.tolist(), reads.tolist(), strict=True
            )
            for strand, (m, n) in enumerate(zip(*counts, strict=True))
        ]

    def text(self, sample, form="bismark", rows=None):
        header, line = FORMATS[form]
        rows = self.rows(sample, form in MERGED) if rows is None else rows
        return header + "".join(line(*row) + "\n" for row in rows if row[4] or form == "report")

    def path(self, sample):
        return self.folder / f"{self.ids[sample]}.txt"

    def write(self, form="bismark", pack=gzip.compress):
        for sample in range(len(self.ids)):
            self.path(sample).write_bytes(pack(self.text(sample, form).encode()))
        return self

    @property
    def pattern(self):
        return f"'{self.folder}/{{sample}}.txt'"

    def run(self, script):
        """FILES in the script stands for the pattern, and OUT for a file of results."""
        script = script.replace("FILES", self.pattern).replace("OUT", f"'{self.folder / 'out.csv'}'")
        return lapdsl.run(script, self.samples)

    def scan(self, options="", source="FILES"):
        """The result, and every site's row."""
        return self.run(f"scan {source} {MODEL} to=OUT {options}")[-1], written(self.folder / "out.csv")

    def matrices(self, merged):
        """Write the two matrices of the sites that have any read, and return the words by which a scan reads them."""
        each = [self.rows(sample, merged) for sample in range(len(self.ids))]
        sites = [rows for rows in zip(*each, strict=True) if any(row[4] for row in rows)]
        for file, place in (("hits.csv", 3), ("reads.csv", 4)):
            lines = [",".join([f"{rows[0][0]}:{rows[0][1]}", *(str(row[place]) for row in rows)]) for rows in sites]
            (self.folder / file).write_text("\n".join([",".join(["site", *self.ids]), *lines, ""]))
        return f"'{self.folder / 'hits.csv'}'", f"id=sample trials='{self.folder / 'reads.csv'}'"

    def scan_matrices(self, merged, options=""):
        source, words = self.matrices(merged)
        return self.scan(f"{words} {options}", source)
