"""`cells` and `score`, from files as people save them."""

import numpy as np
import pytest
from pytest import approx
from scanning import Planted, said
from support import codes, column, error_of

import lapdsl

TYPES = ["CD4T", "B cell", "Neu"]
SHARES = np.array([[0.2, 0.1, 0.7], [0.0, 0.5, 0.5], [0.6, 0.3, 0.1], [0.1, 0.1, 0.8]])
PROFILES = np.random.default_rng(0).uniform(0.05, 0.95, (12, 3)).round(2)
CELLS = "cells 'betas.csv' reference='list.csv' id=sample"
SCORE = "score 'betas.csv' coefficients='list.csv' id=sample"
CLOCK = "site,coefficient\n(Intercept),0.5\ncg1,2\ncg4,-3\ncg7,0.25\n"


class Blood(Planted):
    def run(self, script, listing, values=None):
        self.write(self.values if values is None else values, "betas.csv")
        (self.folder / "list.csv").write_bytes(listing.encode())
        return lapdsl.run(script, self.samples)[-1]

    def error(self, *arguments):
        with pytest.raises(lapdsl.LapError) as caught:
            self.run(*arguments)
        return caught.value.message

    @property
    def ages(self):
        return 0.5 + np.array([2, -3, 0.25]) @ self.values[[1, 4, 7]]


@pytest.fixture
def blood(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Blood(tmp_path, (PROFILES @ SHARES.T).round(6), age=[30, 41, 52, 66])


def reference(header="site,CD4T,B cell,Neu", line="cg{i},{0},{1},{2}", scale=1):
    return "\n".join([header, *(line.format(*(own * scale).round(2), i=i, j=i + 1) for i, own in enumerate(PROFILES))])


def shares_in(result):
    return np.array([column(result, name) for name in TYPES], float).T


@pytest.mark.parametrize(
    "listing",
    [
        reference(),
        reference('"","CD4T","B cell","Neu"', '"cg{i}",{0},{1},{2}'),
        reference('"","gene","CpG","CD4T","B cell","Neu"', '"{j}","G{i}","cg{i}",{0},{1},{2}'),
        reference('"CD4T"\t"B cell"\t"Neu"', "cg{i}\t{0}\t{1}\t{2}"),
        reference("Name,CHR,MAPINFO,CD4T,B cell,Neu", "cg{i},7,{j}000,{0},{1},{2}"),
        "\ufeff" + reference().replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
        reference(scale=100),
        reference(line="cg{i}_TC21,{0},{1},{2}"),
        reference() + "\n" + reference().split("\n")[3],
        "\n".join(
            [",".join(["type", *(f"cg{i}" for i in range(12))])]
            + [",".join([name, *map(str, own)]) for name, own in zip(TYPES, PROFILES.T, strict=True)]
        ),
    ],
    ids=["plain", "R", "counter", "short header", "places", "German", "percent", "v2", "repeat", "turned"],
)
def test_a_reference_as_people_save_it(blood, listing):
    result = blood.run(CELLS, listing)
    assert result.kind == "cells" and result.info["columns"] == TYPES
    assert shares_in(result) == approx(SHARES, abs=1e-5) and codes(result) <= {"header"}


def test_a_matrix_of_percentages_or_of_counts_gives_the_same_shares(blood):
    assert shares_in(blood.run(CELLS, reference(), blood.values * 100)) == approx(SHARES, abs=1e-5)
    blood.write(np.full((12, 4), 1000), "reads.csv")
    counted = blood.run(f"{CELLS} trials='reads.csv'", reference(), (blood.values * 1000).round())
    assert shares_in(counted) == approx(SHARES, abs=1e-5)


def test_gaps_on_either_side_are_left_out_and_told(blood):
    blood.values[2, 0] = blood.values[4:, 3] = np.nan
    result = blood.run(CELLS, reference() + "\ncg98,0.1,NA,0.3\ncg99,0.1,0.2,0.3")
    assert shares_in(result)[:3] == approx(SHARES[:3], abs=1e-5) and result.rows[3]["Neu"] is None
    assert column(result, "sites") == [11, 12, 12, 4] and result.info["absent"] == 1
    assert all(words in said(result) for words in ("`cg98`", "1 of the 13 sites", "shares for `S3`"))


def test_a_sample_that_is_no_mixture_of_the_types_is_named(blood):
    blood.values[:, 1] = np.arange(12) % 2
    assert "near `S1`:" in said(blood.run(CELLS, reference()))


def test_the_columns_go_to_every_row_by_its_id_whatever_where_selects(blood):
    blood.run(CELLS, reference())
    data = {"sample": ["S2", "S9", "S0", "S2"], "y": [1, 2, 3, 4]}
    lapdsl.run(f"where y > 2; {CELLS}; where; save data 'out.csv'", data)
    cells = [line.split(",")[-1] for line in (blood.folder / "out.csv").read_text().splitlines()]
    assert cells[0] == "Neu" and cells[2] in ("", "NA")
    assert [float(cells[row]) for row in (1, 3, 4)] == approx([0.1, 0.7, 0.1], abs=1e-5)


@pytest.mark.parametrize(
    ("listing", "message"),
    [
        (reference(scale=-4), "holds proportions or percentages"),
        (reference("site,CD4T", "cg{i},{0}"), "two or more cell types"),
        (reference("a,b,c", "{0},{1},{2}"), "no column that names its sites"),
        (reference(line="cg9{i}9,{0},{1},{2}"), "such as `cg909`, and betas.csv such as `cg0`"),
        (reference(line="cg{i},{0},{1},{1}"), "cannot tell `B cell` and `Neu` apart"),
        (reference() + "\ncg3,0.1,0.2,0.3", "`cg3` more than once"),
        (reference() + "\ncg30,0.1,low,0.3\ncg31,0.1,0.2,0.3", "holds `low` for `cg30`"),
        ("\n".join(reference().split("\n")[:6]), "need at least 6"),
        (reference("site,CD4T,sample,Neu"), "`sample` is needed"),
    ],
)
def test_a_reference_that_cannot_serve(blood, listing, message):
    assert message in blood.error(CELLS, listing)


def test_m_values_do_not_mix_and_are_refused(blood):
    assert "convert M values" in blood.error(CELLS, reference(), np.log2(blood.values / (1 - blood.values)))


@pytest.mark.parametrize(
    "listing",
    [
        CLOCK,
        CLOCK.partition("\n")[2],
        CLOCK.replace("site,coefficient", '"","x"'),
        CLOCK.replace(",", ";").replace(".", ",").replace("-", "−"),
        '"","s1"\n"(Intercept)",0.5\n"cg1",2\n"cg2",0\n"cg99",0\n"cg4",-3\n"cg7",0.25\n',
        "CpGmarker,CoefficientTraining,CoefficientTrainingShrunk,varByCpG,Chr,MapInfo,Symbol\n(Intercept),0.5,0.8,,,,\n"
        "cg1,2,,0.01,7,1000,A\ncg4,-3,-1,0.02,7,2000,B\ncg7,0.25,,0.03,X,3000,C\n",
        "Gene\tCpG\tWeight\nA\tcg1_BC11\t2\nB\tcg4_TC21\t-3\nC\tcg7_TC21\t0.25\n\tIntercept\t0.5\n",
        "cg1,cg4,cg7,Intercept\n2,-3,0.25,0.5\n",
    ],
    ids=["plain", "no header", "R", "German", "glmnet", "wide", "v2", "turned"],
)
def test_coefficients_as_people_save_them(blood, listing):
    result = blood.run(SCORE, listing)
    assert column(result, "score") == approx(blood.ages)
    assert (result.kind, result.info["sites"], result.info["absent"]) == ("score", 3, 0)


def test_the_probes_of_one_site_on_epic_v2_are_averaged_unless_the_list_names_one(blood):
    blood.names = [f"{name}_TC21" for name in blood.names[:-1]] + ["cg4_TC22"]
    result = blood.run(SCORE, CLOCK)
    assert column(result, "score") == approx(blood.ages - 3 * (blood.values[11] - blood.values[4]) / 2)
    assert "several rows for 1 site" in said(result)
    assert column(blood.run(SCORE, CLOCK.replace("cg4", "cg4_TC21")), "score") == approx(blood.ages)


@pytest.mark.parametrize(
    "listing", ["chr,pos,coef\n2,101,2\n2,104,-3\n2,107,.25\nIntercept,,.5", CLOCK.replace("cg", "chr2_10")]
)
def test_sites_by_their_places(blood, listing):
    blood.names = [f"chr2:{100 + site}" for site in range(12)]
    assert column(blood.run(SCORE, listing), "score") == approx(blood.ages)


def test_a_stretch_is_the_row_of_a_matrix_that_starts_with_it(blood):
    blood.names = [f"chr2:{1000 * site}" for site in range(12)]
    result = blood.run(SCORE, "chr,start,end,coef\n2,1000,2000,2\n2,4000,5000,-3\n2,7000,8000,.25\nIntercept,,,.5")
    assert column(result, "score") == approx(blood.ages) and "that starts with it" in said(result)


def test_absent_sites_are_counted_and_add_nothing_or_their_usual_value(blood):
    result = blood.run(SCORE, CLOCK + "cg98,4\ncg99,-0.75\n")
    assert column(result, "score") == approx(blood.ages) and result.info["absent"] == 2
    assert "2 of the 5 sites" in said(result) and "48 % of the weight" in said(result)
    usual = "site,coefficient,mean\n(Intercept),0.5,\ncg1,2,.9\ncg4,-3,.9\ncg7,0.25,.9\ncg98,4,0.3\n"
    assert column(blood.run(SCORE, usual), "score") == approx(blood.ages + 1.2)


def test_a_gap_takes_the_mean_of_the_other_samples_and_a_sample_of_gaps_has_no_score(blood):
    values = blood.values.copy()
    values[1, 0] = values[[4, 7], 3] = np.nan
    blood.values[1, 0] = values[1, 1:].mean()
    result = blood.run(SCORE, CLOCK, values)
    assert column(result, "score")[:3] == approx(blood.ages[:3]) and result.rows[3]["score"] is None
    assert column(result, "missing") == [1, 0, 0, 2] and codes(result) == {"filled", "dropped"}


def test_percentages_are_told_of_and_transformed_on_request(blood):
    assert "transform=proportion" in said(blood.run(SCORE, CLOCK, blood.values * 100))
    assert column(blood.run(f"{SCORE} transform=proportion", CLOCK, blood.values * 100), "score") == approx(blood.ages)
    result = blood.run(f"{SCORE} transform=mvalue", CLOCK, blood.values * 100)
    blood.values = np.log2(blood.values / (1 - blood.values))
    assert column(result, "score") == approx(blood.ages)


def test_one_of_several_scores_under_a_name_of_its_own_can_be_fitted(blood):
    both = "site,young,old\ncg1,2,\ncg4,-3,1\ncg7,0.25,\n"
    assert 'column="young"' in blood.error(SCORE, both)
    fit = blood.run(f"{SCORE} column=young name=clock; noise normal; fit clock ~ 1", both)
    assert fit.rows[0]["estimate"] == approx(blood.ages.mean() - 0.5)
    assert "2 rows of list.csv with no `old`" in said(blood.run(f"{SCORE} column=old", both))


@pytest.mark.parametrize(
    ("listing", "message"),
    [
        (CLOCK + "cg1,3\n", "`cg1` more than once"),
        (CLOCK + "Intercept,3\n", "2 intercepts"),
        (CLOCK.replace("(Intercept)", ""), "0.5 in list.csv has no site"),
        (CLOCK.replace("-3", "Inf"), "infinite for `cg4`"),
        ("site\ncg1\ncg4\n", "no column of numbers"),
    ],
)
def test_coefficients_that_cannot_serve(blood, listing, message):
    assert message in blood.error(SCORE, listing)


def test_a_stray_cell_matters_only_at_a_listed_site(blood):
    blood.run(SCORE, CLOCK)
    text = (blood.folder / "betas.csv").read_text()
    (blood.folder / "betas.csv").write_text(text.replace("cg2,0", "cg2,x0"))
    assert column(lapdsl.run(SCORE, blood.samples)[-1], "score") == approx(blood.ages)
    (blood.folder / "betas.csv").write_text(text.replace("cg4,0", "cg4,x0"))
    assert "`cg4` has `x0" in error_of(SCORE, blood.samples).message


def test_what_is_missing_from_the_statement_is_named(blood):
    assert 'reference="blood.csv"' in blood.error("cells 'betas.csv' id=sample", CLOCK)
    assert "add `id=sample`" in blood.error("score 'betas.csv' coefficients='list.csv'", CLOCK)
