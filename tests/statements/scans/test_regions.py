"""The `regions` statement, its files and its plot."""

import numpy as np
import pytest
from pytest import approx
from scanning import Planted, said, written
from support import column

import lapdsl
from lapdsl.report.text import render
from lapdsl.scan.regions import places

SITES = 2_400
UP, DOWN, FAINT = slice(100, 112), slice(1_500, 1_508), slice(2_000, 2_030)
PLANTED = [("chr1", 6_000, 6_550, 12), ("chr2", 16_000, 16_350, 8), ("chr2", 41_000, 42_450, 30)]


class Array(Planted):
    """Four samples against four, at sites 50 bases apart on two chromosomes, with three regions."""

    def __init__(self, folder):
        rng, group = np.random.default_rng(3), np.repeat([0, 1], 4)
        values = rng.uniform(0.3, 0.6, (SITES, 1)) + rng.normal(0, 0.01, (SITES, 8))
        for sites, effect in ((UP, 0.3), (DOWN, -0.2), (FAINT, 0.06)):
            values[sites] += effect * group
            for flank in (slice(sites.start - 3, sites.start), slice(sites.stop, sites.stop + 3)):
                values[flank, 4:] = values[flank, :4]  # so that chance adds no site to a region
        super().__init__(folder, values.round(4), group=list("aaaabbbb"), age=rng.uniform(20, 70, 8).round().tolist())
        self.places = [(1 + site // 1_200, 1_000 + 50 * (site % 1_200)) for site in range(SITES)]
        self.names = [f"chr{chromosome}:{position}" for chromosome, position in self.places]

    def run(self, script="regions", model="~ group", before="noise normal"):
        matrix = self.write(self.values, "betas.csv")
        return lapdsl.run(f"{before}\nscan '{matrix}' {model} id=sample\n{script}", self.samples)[-1]

    def error(self, *arguments, **options):
        with pytest.raises(lapdsl.LapError) as caught:
            self.run(*arguments, **options)
        return caught.value.message


@pytest.fixture
def array(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Array(tmp_path)


def spans(result):
    return sorted((row["chr"], row["start"], row["end"], row["sites"]) for row in result.rows)


def test_it_finds_the_planted_regions_with_the_mean_of_their_differences(array):
    result = array.run()
    assert result.kind == "regions" and spans(result) == PLANTED
    assert list(result.rows[0]) == ["chr", "start", "end", "sites", "delta", "p_value", "fdr"]
    differences = array.values[:, 4:].mean(axis=1) - array.values[:, :4].mean(axis=1)
    deltas = [row["delta"] for row in sorted(result.rows, key=lambda row: (row["chr"], row["start"]))]
    assert deltas == approx([differences[sites].mean() for sites in (UP, DOWN, FAINT)])
    assert column(result, "p_value") == sorted(column(result, "p_value")) and max(column(result, "fdr")) < 0.01


@pytest.mark.parametrize(
    ("before", "model"),
    [
        ("", "~ group transform=mvalue"),
        ("", "~ age + group drop=group weights=age"),
        ("", "~ group drop=group contrast='b - a' spread=group"),
        ("noise laplace", "~ group + offset(age / 1000) test=lr"),
        ("", "~ group latent=1"),
    ],
)
def test_after_other_scans(array, before, model):
    found = spans(array.run("regions", model, before))
    assert [span[0] for span in found] == [span[0] for span in PLANTED]
    assert np.array([span[1:3] for span in found]) == approx(np.array([span[1:3] for span in PLANTED]), abs=150)


def test_counts_of_events_with_an_exposure(array):
    exposure = np.array([1, 2, 1, 2, 6, 9, 6, 9])
    array.samples["size"] = exposure.tolist()
    array.values = np.random.default_rng(0).poisson(100 * array.values * exposure) * 1.0
    found = spans(array.run("regions delta=12", "~ group + offset(log(size))", "noise poisson"))
    assert [span[1] for span in found] == approx([span[1] for span in PLANTED[:2]], abs=50)


def test_the_options_choose_among_the_runs(array):
    assert spans(array.run("regions delta=0.1")) == PLANTED[:2]
    assert spans(array.run("regions sites=10")) == PLANTED[::2]
    assert array.run("regions gap=49").info["candidates"] == 0
    every = array.run("regions fdr=1")
    assert len(every.rows) == every.info["candidates"] > every.info["significant"] == 3


def test_a_manifest_in_any_order_gives_the_same_as_sorted_names(array, monkeypatch):
    expected, order = spans(array.run()), np.random.default_rng(0).permutation(SITES)
    lines = [f"cg{site},{chromosome},{position}" for site, (chromosome, position) in enumerate(array.places)]
    (array.folder / "manifest.csv").write_text("\n".join(["IlmnID,CHR,MAPINFO", *lines[:-2], "cg2398,,"]))
    array.names, array.values = [f"cg{site}" for site in order], array.values[order]
    monkeypatch.setattr(places, "_SITES", 1_000)
    result = array.run(model="~ group annotate='manifest.csv'")
    assert spans(result) == expected and "Left out 2 sites with no known place" in said(result)


def test_sites_that_are_excluded_or_untested_are_stepped_over_in_a_turned_matrix(array):
    array.values[104], array.values[105, 1:7] = 0.5, np.nan
    rows = [["sample", *array.names], *([f"S{i}", *map(str, own)] for i, own in enumerate(array.values.T))]
    (array.folder / "turned.csv").write_text("\n".join(map(",".join, rows)).replace("nan", ""))
    (array.folder / "out.txt").write_text(f"{array.names[3]}\n{array.names[106]}\n")
    script = "scan 'turned.csv' ~ group id=sample transpose=true exclude='out.txt'; regions; plot region=1"
    *_, result, plot = lapdsl.run(script, array.samples)
    assert spans(result)[0] == ("chr1", 6_000, 6_550, 9) and plot.info["region"] == 1
    assert "1 site at which too few samples" in said(result)


def test_a_region_does_not_run_from_one_chromosome_into_the_next(array):
    array.values[1_194:1_206, 4:] += 0.3
    assert {("chr1", 60_700, 60_950, 6), ("chr2", 1_000, 1_250, 6)} < set(spans(array.run()))


def test_probes_at_one_position_count_once_towards_the_fewest_sites(array):
    array.names[DOWN] = ["chr2:16000"] * 4 + ["chr2:16050"] * 4
    assert spans(array.run()) == PLANTED[::2]


def test_bed_counts_from_zero_and_is_in_the_order_of_the_genome(array):
    result = array.run("regions to='direct.bed'")
    array.run("regions; plot region=2; save 'saved.bed'")
    text = (array.folder / "saved.bed").read_text()
    lines = [line.split("\t") for line in text.splitlines()]
    assert [line[:3] for line in lines] == [[name, str(start - 1), str(end)] for name, start, end, _ in PLANTED]
    for _, _, end, name, score, strand in lines:
        row = result.rows[int(name.removeprefix("region_")) - 1]
        assert (row["end"], int(score), strand) == (int(end), round(-10 * np.log10(row["fdr"])), ".")
    assert text == (array.folder / "direct.bed").read_text()


@pytest.mark.parametrize("spelling", [("4", "2L"), ("Chr1", "ChrC"), ("MT", "NC_000932.1")])
def test_chromosomes_in_the_names_of_sites_are_spelled_as_in_their_genome(array, spelling):
    array.names = [f"{spelling[chromosome - 1]}:{position}" for chromosome, position in array.places]
    array.run("regions to='regions.bed'; plot region=1")
    lines = (array.folder / "regions.bed").read_text().splitlines()
    assert [line.split("\t")[0] for line in lines] == sorted([*spelling, spelling[1]])


def test_a_table_holds_the_rows_and_no_finding_makes_empty_files(array):
    result = array.run("regions to='regions.csv'")
    for line, row in zip(written(array.folder / "regions.csv"), result.rows, strict=True):
        assert {key: cell if key == "chr" else float(cell) for key, cell in line.items()} == approx(row)
    array.run("regions delta=0.9 to='regions.csv'; save 'none.bed'")
    assert written(array.folder / "regions.csv") == [] and (array.folder / "none.bed").read_text() == ""


def test_the_plot_has_every_sample_at_every_site_as_proportions(array):
    array.values[101, 0] = np.nan
    plot = array.run(
        "where age < 40; regions sites=10 delta=0.1; plot",
        "~ group transform=mvalue",
    )
    (panel,) = plot._view.figure.panels
    points = {mark.label: mark for mark in panel.marks if mark.kind == "points"}
    near = slice(95, 117)
    assert points["a"].y == approx(array.values[near, :4].ravel(), nan_ok=True)
    assert points["b"].y == approx(array.values[near, 4:].ravel())
    assert "chr1:5,000" in panel.x.label and np.unique(points["b"].x) == approx(np.arange(750, 1_801, 50))
    assert len(array.run("regions; plot region=1 by=age").rows[0]["series"]) == 3


def test_the_scan_can_still_be_drawn_between_plots_of_its_regions(array):
    matrix = array.write(array.values, "betas.csv")
    script = f"noise normal; scan '{matrix}' ~ group id=sample; plot manhattan; regions; plot manhattan; plot region=2"
    *_, before, _, after, region = lapdsl.run(script, array.samples)
    assert render(after) == render(before) and region.info["region"] == 2


def test_a_lone_clear_region_is_found_among_a_few_hundred_sites_of_three_against_three(array):
    array.values, array.names = array.values[:300], array.names[:300]
    assert [row["chr"] for row in array.run(before="where sample != 'S0' & sample != 'S4'").rows] == ["chr1"]


def test_one_locus_with_few_samples_says_why_it_cannot_be_found(array):
    array.values, array.names = array.values[95:115], array.names[95:115]
    result = array.run(before="where sample != 'S0' & sample != 'S4'")
    assert not result.rows and "allow only 9" in said(result) and "`regions fdr=1`" in render(result)


@pytest.mark.parametrize(
    ("script", "model", "before", "message"),
    [
        ("regions", "~ group gap=100", "", "fixed beforehand"),
        ("regions", "~ group", "where group == 'b' | sample == 'S0'", "too few samples to relabel"),
        ("regions", "~ group test=lr", "noise quantile tau=0.8", "no other quantile"),
        ("regions fdr=5", "~ group", "", "at most 1"),
        ("regions delta=-0.1", "~ group", "", "leave out its sign"),
        ("regions to='regions.gff'", "~ group", "", ".parquet or .bed"),
        ("regions; plot region=4", "~ group", "", "only 3 regions"),
        ("regions delta=0.9; plot", "~ group", "", "none to draw"),
        ("plot region=1", "~ group", "", "draws the result of `regions`"),
        ("save 'sites.bed'", "~ group", "", "holds the result of `regions`"),
    ],
)
def test_refusals(array, script, model, before, message):
    array.values, array.names = (
        array.values[: 2_400 if "plot" in script else 120],
        array.names[: 2_400 if "plot" in script else 120],
    )
    assert message in array.error(script, model, before)


def test_crossed_subjects_are_refused(array):
    array.values, array.names = array.values[:3], array.names[:3]
    array.samples |= {"id": list("ppqqrrss"), "chip": list("uvuvuvuv")}
    assert "crossed" in array.error(model="~ group + (1 | id) + (1 | chip)")


def test_it_needs_a_scan_with_places_of_a_matrix_that_has_not_changed(array):
    session = lapdsl.Session(array.samples)
    with pytest.raises(lapdsl.LapError, match="no scan yet"):
        session.run("regions")
    session.run(f"scan '{array.write(array.values, 'betas.csv')}' ~ group id=sample")
    array.write(array.values + 1, "betas.csv")
    with pytest.raises(lapdsl.LapError, match="has changed"):
        session.run("regions")
    array.names = [f"cg{site}" for site in range(SITES)]
    assert "annotate=" in array.error()
