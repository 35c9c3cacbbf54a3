"""A small study for the tests of `scan`."""

import csv

import numpy as np

import lapdsl


class Study:
    """`values` has a row for each site. Under `data`, the same sites are columns called cg0, cg1, ..."""

    def __init__(self, folder, sites=12, n=24, seed=0, digits=5):
        rng = np.random.default_rng(seed)
        self.folder, self.rng = folder, rng
        self.ids = [f"S{i}" for i in range(n)]
        self.names = [f"cg{i}" for i in range(sites)]
        self.samples = {
            "sample": self.ids,
            "group": ["a", "b"] * (n // 2),
            "batch": [f"b{i * 3 // n}" for i in range(n)],
            "age": rng.uniform(20, 80, n).round(1).tolist(),
            "w": rng.uniform(0.5, 2, n).round(2).tolist(),
        }
        self.values = (0.5 + rng.laplace(0, 0.03, (sites, n))).round(digits)

    @property
    def data(self):
        return self.samples | dict(zip(self.names, self.values, strict=True))

    def rows(self, values=None, missing="NA"):
        values = self.values if values is None else values
        cells = [[missing if np.isnan(value) else repr(value) for value in row] for row in values.tolist()]
        return [["site", *self.ids], *([name, *row] for name, row in zip(self.names, cells, strict=True))]

    def write(self, rows=None, name="m.csv", sep=","):
        return self.write_text("".join(sep.join(row) + "\n" for row in rows or self.rows()), name)

    def write_text(self, text, name="m.csv"):
        path = self.folder / name
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return path

    def scan(self, path=None, model="~ age + group drop=group test=lr", before=""):
        return lapdsl.run(f"{before}\nscan '{path or self.write()}' {model} id=sample", self.samples)[-1]


def by_site(result):
    return {row["response"]: row for row in result.rows}


def said(result):
    return " ".join(note["message"] for note in result.notes)


def written(path, sep=","):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file, delimiter=sep))


def two_groups(folder, first, second, noise="normal", sites=1000, effect=4.0, wider=1.0):
    """The means differ by `effect` standard errors at a tenth of the sites, and the first group is `wider`."""
    rng, group = np.random.default_rng(first), np.repeat([0, 1], [first, second])
    errors = {
        "normal": rng.standard_normal,
        "t": lambda size: rng.standard_t(3, size) / 3**0.5,
        "lognormal": lambda size: (rng.lognormal(-0.5, 1, size) - 1) / np.sqrt(np.e - 1),
    }[noise]((sites, len(group)))
    effects = effect * np.sqrt(wider**2 / first + 1 / second) * (np.arange(sites) < sites // 10)
    values = effects[:, None] * group + errors * np.where(group, 1, wider)
    return Planted(folder, values, effects, g=list("a" * first + "b" * second))


class Planted:
    """A matrix whose true `effects` may be known. After `scan`, `rows` are those of the file that it wrote."""

    def __init__(self, folder, values, effects=None, **samples):
        self.folder, self.values, self.effects = folder, np.array(values, float), effects
        self.samples = {"sample": [f"S{i}" for i in range(self.values.shape[1])]} | samples
        self.names, self.rows = [f"cg{i}" for i in range(len(values))], []

    def write(self, values, file):
        lines = [f"{name},{','.join(map(repr, row))}" for name, row in zip(self.names, values.tolist(), strict=True)]
        path = self.folder / file
        path.write_text("\n".join([",".join(["site", *self.samples["sample"]]), *lines]).replace("nan", "NA"))
        return path

    def scan(self, model, before="", test=None):
        matrix, output = self.write(self.values, "planted.csv"), self.folder / "found.csv"
        options = f"id=sample to='{output}'" + (f" test={test}" if test else "")
        result = lapdsl.run(f"{before}\nscan '{matrix}' {model} {options}", self.samples)[-1]
        self.rows = written(output)
        return result

    def column(self, key):
        return np.array([float(row[key] or "nan") for row in self.rows])

    @property
    def power(self):
        return np.mean(self.column("fdr")[self.effects != 0] <= 0.05)

    @property
    def level(self):
        return np.mean(self.column("p_value") < 0.05)

    @property
    def false_share(self):
        return np.mean(self.effects[self.column("fdr") <= 0.05] == 0)

    @property
    def coverage(self):
        return np.mean((self.column("lower") <= self.effects) & (self.effects <= self.column("upper")))
