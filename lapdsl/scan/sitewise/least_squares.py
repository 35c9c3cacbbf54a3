"""The F test of least squares in closed form, which takes a whole block at once, whichever values its sites lack."""

import numpy as np

from lapdsl import special
from lapdsl.arrays import Floats
from lapdsl.inference.tests.protocol import Test
from lapdsl.scan.designs import Models
from lapdsl.scan.linear import Linear
from lapdsl.scan.moderated.form import t_point
from lapdsl.scan.moderated.normal import NormalForm
from lapdsl.scan.records import Records
from lapdsl.scan.work import Examiner

_CLEAR = 1e-8  # a variance of this share of the values' mean square has all the digits that matter


def is_f_test(models: Models, test: Test) -> bool:
    """Whether each site's test is that of R's `lm`."""
    law = models.law
    estimated = law.parameters().get(law.scale_name) is None
    return law.least_squares and estimated and models.structure.plain and test.name == "lr"


def examine(linear: Linear, otherwise: Examiner, y: Floats, weights: Floats | None, records: Records) -> None:
    """Test the ordinary sites. Any that loses a coefficient, or is nearly fitted perfectly, goes to `otherwise`."""
    sites, (rank, tested) = records.standing, (len(linear.q), len(linear.tested))
    values, n = y[sites], records["n"][sites]
    with np.errstate(invalid="ignore", divide="ignore"):
        measures = NormalForm(linear).measure(values)
    size = np.nansum(np.square(linear.working(values)), axis=1) / n
    ordinary = (measures["df"] == n - rank) & (measures["variance"] > _CLEAR * size + 1e-200)
    done, measures = sites[ordinary], measures[ordinary]
    f, se = measures["drop"] / tested / measures["variance"], measures["unit_error"] * np.sqrt(measures["variance"])
    found = {"df": tested, "term": measures["term"], "estimate": measures["estimate"], "se": se, "statistic": f}
    found |= {"margin": se * t_point(measures["df"]), "p_value": special.fdtrc(tested, measures["df"], f)}
    for key, numbers in found.items():
        records[key][done] = numbers
    if not ordinary.all():
        otherwise(np.where(np.isin(np.arange(len(y)), done)[:, None], np.nan, y), weights, records)
