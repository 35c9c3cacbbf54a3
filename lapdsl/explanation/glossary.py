"""The words of our tables, for `help`. Each entry lists its spellings, and then says what it is."""

_ENTRIES = {
    "D_gen, Dgen": (
        "The generalized deviance: twice the gain in log-likelihood of the larger model, rescaled for the law so that "
        "it follows χ² or F when the smaller model is true. Large values speak against the smaller model."
    ),
    "deviance": (
        "How badly a model fits: twice its log-likelihood's shortfall from a perfect fit's. Only differences between "
        "nested models are tested."
    ),
    "logLik, loglik, likelihood": "The log of how probable the data are under the fitted model. Higher fits better.",
    "Df, degrees of freedom": "How many coefficients a test is about.",
    "Res.Df": "The rows, less the coefficients that were fitted.",
    "Den.Df, df_denominator, Satterthwaite": (
        "The denominator degrees of freedom of F. With groups or unequal spread it says "
        "how much evidence there is on the scatter that matters to this term, and need not be whole."
    ),
    "P, p_value, P value": (
        "How often chance alone would give so large a statistic, if the smaller model and the test's assumptions were "
        "true. It is not the chance that the smaller model is true. (The Laplace law's small p is its scale: the "
        "mean absolute error is 1/p.)"
    ),
    "Law's Pr(>Chi), Law's Pr(>F), law_p_value": (
        "The P value that the law gives when it is taken at its word, as in the paper or R's `glm`. It stands beside "
        "the one to report when the residuals refute the law, or the sample is too small for its reference."
    ),
    "Num.Df, df_numerator": "The first degrees of freedom of F. They are fewer than Df if the groups differ in spread.",
    "MC error, mc_error": "How far a P value from random draws may be from that of endless draws. Raise `draws=`.",
    "se, Std. Error": "The standard error: the SD that an estimate would have over repeats of the study.",
    "AIC, BIC": (
        "Scores for models of the same rows, nested or not: -2 logLik, plus 2 (AIC) or log n (BIC) for each parameter. "
        "Lower is better."
    ),
    "R1": "The share of the loss that the model explains, as R² is the share of the sum of squares.",
    "FDR": "The false discovery rate: the share of false findings to expect among the sites down to this one.",
    "REML": "Restricted maximum likelihood, which allows for the fitted coefficients as it estimates variances.",
    "law, noise law": "The distribution that errors are taken to have. `help noise` lists the laws.",
    "Laplace": "The law whose errors have a sharp peak and exponential tails. Its fits are medians, and not means.",
    "M value, mvalue": "log2(b / (1 - b)) of a methylation proportion b, which evens out its noise.",
    "VIF, GVIF": "How many times a term's variance is inflated by its likeness to the other terms.",
    "nested": "One model is nested in another if the other can give every fit that it can.",
}


def terms() -> dict[str, tuple[str, str]]:
    """Map each spelling of a term, in lower case, to its usual spelling and its meaning."""
    return {
        spelling.lower(): (names.split(", ")[0], meaning)
        for names, meaning in _ENTRIES.items()
        for spelling in names.split(", ")
    }
