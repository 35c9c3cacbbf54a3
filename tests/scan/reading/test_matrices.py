"""However a matrix was saved it gives the same scan, and a fault in it is named."""

import gzip

import numpy as np
import pytest
from scanning import Study, by_site, said
from support import close

from lapdsl import LapError
from lapdsl.scan.reading import blocks, decimals


@pytest.fixture(params=["plain", "compiled"])
def study(tmp_path, request, monkeypatch):
    """Read in several pieces, by each of the two parsers."""
    if request.param == "compiled":
        pytest.importorskip("numba")
        monkeypatch.setattr(decimals, "WORTH_COMPILED", 0)
        monkeypatch.delenv("LAPDSL_FAST", raising=False)
    monkeypatch.setattr(blocks, "CELLS", 100)
    monkeypatch.setattr("lapdsl.data.reading.text.stream.BLOCK", 500)
    study = Study(tmp_path)
    study.values[3, 5] = np.nan
    return study


def joined(rows, sep=",", end="\n"):
    return "".join(sep.join(row) + end for row in rows)


def quoted(cells):
    return [f'"{cell}"' for cell in cells]


def geo(study, end="!series_matrix_table_end\n"):
    header, *rows = study.rows(missing="null")
    titles = "\t".join(quoted(f"title {name}" for name in study.ids))
    table = joined([quoted(["ID_REF", *header[1:]]), *([f'"{row[0]}"', *row[1:]] for row in rows)], "\t")
    return f"!Series_title\t\"A, 'study'\"\n\n!Sample_title\t{titles}\n!series_matrix_table_begin\n{table}{end}"


SAVED = {
    "tabs": lambda s: joined(s.rows(missing=""), "\t"),
    "gzip": lambda s: gzip.compress(joined(s.rows()).encode()),
    "Excel in German": lambda s: "\ufeff" + joined(s.rows(), ";", "\r\n").replace(".", ","),
    "quoted decimal commas": lambda s: joined(map(quoted, s.rows())).replace(".", ","),
    "UTF-16": lambda s: joined(s.rows(), "\t").encode("utf-16"),
    "write.csv": lambda s: joined([quoted(["", *s.ids]), *([f'"{r[0]}"', *r[1:]] for r in s.rows()[1:])]),
    "write.table": lambda s: joined([quoted(s.ids), *([f'"{r[0]}"', *r[1:]] for r in s.rows()[1:])], " "),
    "row numbers": lambda s: joined([str(i or ""), *row] for i, row in enumerate(s.rows())),
    "samples reversed": lambda s: joined([row[0], *row[:0:-1]] for row in s.rows()),
    "a title and gaps": lambda s: "Exported today\n\n" + joined(s.rows()[:7]) + "\n# more\n" + joined(s.rows()[7:]),
    "two files joined": lambda s: joined(s.rows()[:7]) + joined([s.rows()[0], *s.rows()[7:]]),
    "no last line end": lambda s: joined(s.rows(missing="NaN")).rstrip(),
    "GEO": geo,
}


def assert_same(result, expected):
    assert result.info["tested"] == 12 and by_site(result).keys() == by_site(expected).keys()
    for name, row in by_site(result).items():
        assert row == close(by_site(expected)[name], rel=1e-9, abs=1e-12)


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving(study, way):
    assert_same(study.scan(study.write_text(SAVED[way](study), "other.txt")), study.scan())


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
def test_a_name_far_down_the_file_is_decoded_as_data_would(study, encoding):
    study.names[-1] = "Größe"
    assert "Größe" in by_site(study.scan(study.write_text(joined(study.rows(), end="\r\n").encode(encoding))))


def test_transposed_with_the_same_pooled_null(study):
    path, model = study.write(list(zip(*study.rows(), strict=True)), "t.csv"), "~ group test=pooled draws=1000"
    assert_same(study.scan(path, f"{model} transpose=true"), study.scan(model=model))
    with pytest.raises(LapError, match="add `transpose=true`"):
        study.scan(path)
    with pytest.raises(LapError, match="leave out `transpose`"):
        study.scan(model="~ group transpose=true")


@pytest.mark.parametrize("transpose", [False, True])
def test_parquet_from_pandas(tmp_path, transpose, monkeypatch):
    pytest.importorskip("pyarrow")
    monkeypatch.setattr(blocks, "CELLS", 100)
    study, path = Study(tmp_path), tmp_path / "m.parquet"
    study.values[3, 5] = np.nan
    frame = pytest.importorskip("pandas").DataFrame(study.values, study.names, study.ids)
    (frame.T if transpose else frame).to_parquet(path, row_group_size=7)
    model = f"~ age + group drop=group test=lr transpose={transpose}"
    assert_same(study.scan(path, model), study.scan())
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(LapError, match="damaged or cut short"):
        study.scan(path, model)


def test_a_workbook(tmp_path):
    pytest.importorskip("python_calamine")
    study, book = Study(tmp_path), pytest.importorskip("openpyxl").Workbook()
    for row in [
        ["site", *study.ids],
        *([name, *row] for name, row in zip(study.names, study.values.tolist(), strict=True)),
    ]:
        book.active.append(row)
    book.save(tmp_path / "m.xlsx")
    assert_same(study.scan(tmp_path / "m.xlsx"), study.scan())


def test_geo_by_title_and_cut_short(study):
    expected, path = study.scan(), study.write_text(geo(study), "geo.txt")
    with pytest.raises(LapError, match="cut short"):
        study.scan(study.write_text(geo(study, end="")))
    study.samples["sample"] = [f"title {name}" for name in study.ids]
    assert_same(study.scan(path), expected)


@pytest.mark.parametrize(
    ("in_data", "in_matrix"),
    [
        (lambda i: 977 * i % 101, lambda i: str(977 * i % 101)),
        (lambda i: 201868500150 + i, lambda i: f"X{201868500150 + i}"),
        (lambda i: i + 1, lambda i: f"{i + 1:03}"),
        (lambda i: f"2018_R-{i}", lambda i: f"X2018_R.{i}"),
    ],
)
def test_ids_that_look_like_numbers_or_went_through_r(study, in_data, in_matrix):
    expected = study.scan()
    study.samples["sample"], study.ids = [in_data(i) for i in range(24)], [in_matrix(i) for i in range(24)]
    result = study.scan(study.write([[row[0], *row[:0:-1]] for row in study.rows()]))
    assert_same(result, expected)
    assert ("read.csv" in said(result)) == study.ids[0].startswith("X")


def test_unmatched_samples_are_left_out_with_a_note(study):
    expected = study.scan(before='where sample != "S2"')
    assert "Left out" not in said(expected)
    rows = study.rows()
    rows[0][3], rows[4][3] = "stranger", "not read"
    result = study.scan(study.write(rows))
    assert_same(result, expected)
    assert "`S2`" in said(result) and "`stranger`" in said(result)


def test_ids_must_be_distinct_and_match(study):
    path = study.write()
    study.ids = ["S0", *study.ids[:-1]]
    with pytest.raises(LapError, match="has the sample `S0` twice"):
        study.scan(study.write(name="twice.csv"))
    study.samples |= {"name": study.samples["sample"], "sample": study.ids}
    with pytest.raises(LapError, match="`S0` is in `sample` twice, in row 1 and row 2"):
        study.scan(path)
    for others in (list(range(24)), [f"subject{row % 12}" for row in range(24)]):
        study.samples["sample"] = others
        with pytest.raises(LapError, match=r"no sample of m\.csv matches.*did you mean `id=name`"):
            study.scan(path)


@pytest.mark.parametrize("transpose", [False, True])
def test_a_stray_cell_is_named_and_costs_only_its_site(study, transpose):
    rows = study.rows()
    rows[10][2], rows[11][2] = "<0.01", "-999"
    path = study.write(list(zip(*rows, strict=True)) if transpose else rows)
    result = study.scan(path, f"~ group test=lr transpose={transpose}")
    assert {name: row["status"] for name, row in by_site(result).items() if row["status"] != "ok"} == {
        "cg9": "unreadable"
    }
    assert ("`<0.01` under `cg9` on line 3" if transpose else "`<0.01` under `S1` on line 11") in said(result)
    rows = by_site(study.scan(path, f"~ group test=lr transpose={transpose} na=['<0.01', -999]"))
    assert [rows[name]["n"] for name in ("cg8", "cg9", "cg10")] == [24, 23, 23]


def test_broken_files(study):
    rows = study.rows()
    rows[9].append("0.5")
    for content, message in [
        (joined(rows), "line 10 of m.csv has 26 cells"),
        (gzip.compress(joined(study.rows()).encode())[:-30], "cut short"),
        (joined(rows[:1]), "no sites"),
        ("", "is empty"),
    ]:
        with pytest.raises(LapError, match=message):
            study.scan(study.write_text(content))


def test_trials_must_list_the_same_sites(study):
    study.values = study.rng.integers(1, 5, study.values.shape).astype(float)
    rows = study.rows(study.values + 3)
    for trials, message in [(rows[:-1], "t.csv ends after 11 sites"), ([rows[0], *rows[:0:-1]], "site 1 is `cg0`")]:
        with pytest.raises(LapError, match=message):
            study.scan(model=f"~ group trials='{study.write(trials, 't.csv')}'", before="noise binomial")
    rows[2][1] = "0"
    result = study.scan(model=f"~ group test=lr trials='{study.write(rows, 't.csv')}'", before="noise binomial")
    assert by_site(result)["cg1"]["status"] == "invalid" and "in 0 trials" in said(result)
