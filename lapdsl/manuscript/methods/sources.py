"""The works that a methods paragraph may cite, each under the words by which a sentence cites it."""

SOURCES = {
    "Barnard and Rubin, 1999": "Barnard J, Rubin DB (1999). Small sample degrees of freedom with multiple imputation. "
    "Biometrika 86, 948–955.",
    "Bartlett et al., 2015": "Bartlett JW, Seaman SR, White IR, Carpenter JR (2015). Multiple imputation of covariates "
    "by fully conditional specification: accommodating the substantive model. Statistical Methods in Medical Research "
    "24, 462–487. doi:10.1177/0962280214521348",
    "Bates et al., 2015": "Bates D, Mächler M, Bolker B, Walker S (2015). Fitting linear mixed-effects models using "
    "lme4. Journal of Statistical Software 67(1), 1–48. doi:10.18637/jss.v067.i01",
    "Bell and McCaffrey, 2002": "Bell RM, McCaffrey DF (2002). Bias reduction in standard errors for linear regression "
    "with multi-stage samples. Survey Methodology 28, 169–181.",
    "Benjamini and Hochberg, 1995": "Benjamini Y, Hochberg Y (1995). Controlling the false discovery rate: a practical "
    "and powerful approach to multiple testing. Journal of the Royal Statistical Society B 57, 289–300. "
    "doi:10.1111/j.2517-6161.1995.tb02031.x",
    "Davison and Hinkley, 1997": "Davison AC, Hinkley DV (1997). Bootstrap Methods and Their Application. Cambridge "
    "University Press.",
    "Dunnett, 1955": "Dunnett CW (1955). A multiple comparison procedure for comparing several treatments with a "
    "control. Journal of the American Statistical Association 50, 1096–1121. doi:10.1080/01621459.1955.10501294",
    "Friedman et al., 2010": "Friedman J, Hastie T, Tibshirani R (2010). Regularization paths for generalized linear "
    "models via coordinate descent. Journal of Statistical Software 33(1), 1–22. doi:10.18637/jss.v033.i01",
    "Gutenbrunner et al., 1993": "Gutenbrunner C, Jureckova J, Koenker R, Portnoy S (1993). Tests of linear hypotheses "
    "based on regression rank scores. Journal of Nonparametric Statistics 2, 307–331.",
    "Hassell Sweatman et al., 2013": "Hassell Sweatman CZW, Wake GC, Pleasants AB, McLean CA, Sheppard AM (2013). "
    "Linear models with response functions based on the Laplace distribution: statistical formulae and their "
    "application to epigenomics. ISRN Probability and Statistics. doi:10.1155/2013/496180",
    "Holm, 1979": "Holm S (1979). A simple sequentially rejective multiple test procedure. Scandinavian Journal of "
    "Statistics 6, 65–70.",
    "Huber, 1981": "Huber PJ (1981). Robust Statistics. Wiley.",
    "Kenward and Roger, 1997": "Kenward MG, Roger JH (1997). Small sample inference for fixed effects from restricted "
    "maximum likelihood. Biometrics 53, 983–997. doi:10.2307/2533558",
    "Koenker and Bassett, 1978": "Koenker R, Bassett G (1978). Regression quantiles. Econometrica 46, 33–50.",
    "Kuznetsova et al., 2017": "Kuznetsova A, Brockhoff PB, Christensen RHB (2017). lmerTest package: tests in linear "
    "mixed effects models. Journal of Statistical Software 82(13), 1–26. doi:10.18637/jss.v082.i13",
    "Li, Meng et al., 1991": "Li KH, Meng XL, Raghunathan TE, Rubin DB (1991). Significance levels from repeated "
    "p-values with multiply-imputed data. Statistica Sinica 1, 65–92.",
    "Li, Raghunathan and Rubin, 1991": "Li KH, Raghunathan TE, Rubin DB (1991). Large-sample significance levels from "
    "multiply imputed data using moment-based statistics and an F reference distribution. Journal of the American "
    "Statistical Association 86, 1065–1073.",
    "MacKinnon and White, 1985": "MacKinnon JG, White H (1985). Some heteroskedasticity-consistent covariance matrix "
    "estimators with improved finite sample properties. Journal of Econometrics 29, 305–325. "
    "doi:10.1016/0304-4076(85)90158-7",
    "Rubin, 1987": "Rubin DB (1987). Multiple Imputation for Nonresponse in Surveys. Wiley.",
    "Searle et al., 1980": "Searle SR, Speed FM, Milliken GA (1980). Population marginal means in the linear model: an "
    "alternative to least squares means. The American Statistician 34, 216–221. doi:10.1080/00031305.1980.10483031",
    "Smyth, 2004": "Smyth GK (2004). Linear models and empirical Bayes methods for assessing differential expression "
    "in microarray experiments. Statistical Applications in Genetics and Molecular Biology 3(1), Article 3. "
    "doi:10.2202/1544-6115.1027",
    "Welch, 1951": "Welch BL (1951). On the comparison of several mean values: an alternative approach. Biometrika 38, "
    "330–336. doi:10.2307/2332579",
}


def cited_in(text: str) -> list[str]:
    """The references for a text, in the order of the alphabet."""
    return [reference for citation, reference in SOURCES.items() if citation in text]
