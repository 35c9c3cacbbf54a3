"""What each kind of note implies. The note itself has the particulars and the cure."""

MEANINGS = {
    "scale": (
        "the residuals are not of the size that the law was given. A law that is too narrow would make chance "
        "differences look certain, so unless it is trusted the residuals' own scale takes its place. A law from "
        "duplicates describes only the instrument, while residuals also hold the differences between subjects."
    ),
    "shape": (
        "the errors do not look like draws from this law. The estimates still describe the data, but standard errors "
        "and P values that lean on the law may be off."
    ),
    "spread": (
        "the noise is wider in some groups than in others, and this result assumes one spread for all. A small P value "
        "may then reflect the spreads and not the centres."
    ),
    "omitted": (
        "some rows test a term between two models that both lack another that matters. Its effect is then part of "
        "their errors, and chance differences among such wide errors look large on the whole model's scale."
    ),
    "stale": "the result describes the model as it was fitted, and not the data or the law as they now stand.",
    "selected": (
        "a search keeps the terms that look best in this sample, whether by merit or by luck. The P values allow for "
        "neither the search nor the luck, so even pure noise can come out as significant."
    ),
    "ratio": "the exponential of a coefficient is a ratio only where the model is linear on a natural-log scale.",
    "null": "the expression never takes the value that it was tested against, so there is nothing to test.",
    "small-sample": "the method leans on an approximation that needs more rows than there are, so take it as rough.",
    "boundary": (
        "something lies on the edge of what the law allows. The usual approximations need room on both sides, and "
        "fail there."
    ),
    "local": "the likelihood has several peaks. If a higher one was missed, the estimates and D_gen would change.",
    "nonunique": (
        "a range of coefficients fits equally well, as any value between the middle two does for a median. Do not "
        "read much into the last digits of an estimate; the deviance is the same throughout that range."
    ),
    "aliased": "the data cannot tell some effects apart, so those have no estimate or test. That does not make them 0.",
    "dropped": (
        "some rows could not be used. The result describes the rest, and misleads if being left out is related to the "
        "response."
    ),
    "overdispersion": "the counts vary more than the law allows, which would make effects look too certain.",
    "separation": "some estimates run off to infinity. Only their direction, and tests by deviance, mean anything.",
    "counts": "the binomial law takes each weight as a number of trials, and its standard errors rest on that.",
    "convergence": "the best variances may not have been found, and everything else in the result rests on them.",
    "singular": "a variance between groups was estimated on the edge of its range, so the data say little about it.",
    "grouped": "rows that belong together were counted as separate evidence, which makes chance differences look real.",
    "slopes": "an effect varies between subjects, so it is less certain than the scatter within subjects suggests.",
    "collapse": "a component is too small or too narrow to be believed, and flatters the likelihood and the BIC.",
    "lambda": "cross-validation did best at, or nearly at, one end of the penalties tried; `plot path` shows it.",
    "imputed": "gaps were filled with likely values. The result allows for that doubt, but not for why they are gaps.",
    "extrapolation": "there are no data at some of the points that were asked for, so nothing checks the curve there.",
    "ties": "equal residuals leave the errors' density unknown, and with it whatever needs that density.",
    "factor": "a numeric column is fitted as one slope, which is wrong if its numbers only name groups.",
    "formula": "the formula may not mean what it seems to; check the list of coefficients.",
    "resamples": "there were fewer usable resamples or imputed copies than there should be, so results are less sure.",
    "degenerate": "too many resamples gave one and the same value for their scatter to measure the uncertainty.",
    "unbounded": "no limit was found on one side, so values however far out that way are not ruled out.",
    "shift": "the errors are not centred on zero, and a law estimated about zero takes that bias for noise.",
    "unidentified": "quite different parameters fit about equally well, so do not interpret them one by one.",
    "power": "the effect is too small for a study of any size that was tried.",
    "outliers": "some rows lie further out than the law explains. They may be mistakes, or the finding; look at them.",
    "leverage": "a few rows with unusual predictors largely decide the fit, whatever the law, and right or wrong.",
    "influence": "the estimates rest heavily on a few rows or subjects, and are only as sure as those are.",
    "curvature": "the response does not follow the line or the sum that was fitted, so the fit is off in places.",
    "collinearity": "some terms carry much the same information, so the data say little about each one alone.",
    "unmatched": "some keys are in only one of the two tables, so values are missing. Look for misspelled IDs.",
    "varying": "some columns differ within a group, so they have no one value to bring along.",
    "where": "a `where` decided which rows went into this, and the others are not in the result.",
    "normality": "the errors do not look normal, so least squares may waste data, and its P values be rough.",
    "aic": "another law describes these residuals clearly better than this one.",
    "unfitted": "one of the laws could not be used on these data, and its row is empty for that reason alone.",
    "weights": "the rows differ in what a weight means as well as in their law, so not every gap is the law's doing.",
    "inflation": "far more sites have small P values than chance gives. Unless that is real, the FDR is too hopeful.",
    "resolution": "the test's P values come in steps too coarse for so many sites, so finding little means little.",
    "method": "another method suits such data better. The result is not wrong, but may miss what that one would find.",
    "transform": "some values had to be moved before they could be transformed, and their M values are arbitrary.",
    "annotation": "the manifest and the sites do not match one to one. That affects labels and positions, not tests.",
    "absent": "the matrix lacks some of the listed sites, so the result is not quite what the list was made to give.",
    "filled": "a gap took the other samples' mean, which draws that sample's score a little towards theirs.",
    "reference": "the shares are those of the nearest mixture, and mean little when even that is far from the sample.",
    "reread": "the file was written, but loading it again would not give quite the same table.",
    "residuals": "a model can have several kinds of residual, and these may not be the kind that you expect.",
    "bundled": "the data are those that come with lapdsl, and not a file of yours.",
    "font": "some letters could not be drawn. Only the labels are affected.",
    "skipped": "something was passed over, such as part of a file. Make sure that you do not need it.",
    "header": "the columns may not have the names that you expect; `data` lists them.",
    "encoding": "letters beyond ASCII may have been misread; `encoding=` settles it.",
    "format": "some cells were not taken literally. Make sure that they were read as you meant them.",
    "stray": "a column of numbers holds something else, and cannot be used until that is settled.",
    "ragged": "some rows have too few cells, and their last columns are missing.",
    "levels": "labels may not have been taken as you meant: one group as several, gaps as a group, or as positions.",
    "infinite": "infinite values cannot be fitted, and those rows must be changed or left out.",
    "suspect": "something that may not be a true observation or ID was kept, and will be used as one.",
}
