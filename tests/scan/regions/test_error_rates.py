"""The false share and the power of `regions`, on a few small studies of the calibration's designs."""

import sys

import numpy as np
import pytest
from support import ROOT

sys.path.append(str(ROOT))
from scripts.calibration.regions import COUNTS, DESIGNS, LEAST_POWER, MOST_FALSE, THREE, Genome, found, measured


@pytest.mark.parametrize(
    "name",
    [
        "3 against 3",
        "3 against 3, one group more variable in places",
        "4 against 12, the 4 three times as wide",
        "three groups of 3",
        "5 against 5, confounded with age",
        "6 pairs",
        "6 subjects, before and after",
        "4 subjects against 4, twice each",
        "counts, 3 against 3",
    ],
)
def test_few_regions_are_false_and_most_true_ones_are_found_at_their_width(name):
    false, power, width = measured(DESIGNS[name], np.random.default_rng(0), 2, 6_000, 60)
    assert false <= MOST_FALSE and power >= LEAST_POWER and 11 <= width <= 13


def test_a_shift_of_whole_samples_that_happens_to_follow_the_groups_makes_no_regions():
    genome = Genome.simulated(THREE, np.random.default_rng(1), 12_000, 0)
    shifts = 0.3 * np.array([-0.8, -0.4, 0.0, 0.1, 0.5, 0.9])
    assert found(THREE, genome._replace(values=genome.values + shifts)) == []


def test_a_true_difference_over_the_whole_genome_is_not_taken_for_such_a_shift():
    genome = Genome.simulated(THREE, np.random.default_rng(1), 4_000, 0)
    shifts = np.repeat([0, 0.75], 3) + np.tile([-0.12, 0.0, 0.12], 2)
    rows = found(THREE, genome._replace(values=genome.values + shifts))
    assert sum(row["sites"] for row in rows) > 3_000 and all(row["delta"] > 0 for row in rows)


def test_deeper_sequencing_of_one_group_makes_no_regions_where_there_is_hardly_any_methylation():
    rng, design = np.random.default_rng(2), COUNTS._replace(reads=np.repeat([6.0, 60.0], 3))
    genome = Genome.simulated(design, rng, 4_000, 0)
    assert found(design, genome._replace(values=rng.binomial(genome.reads, 0.01))) == []
