"""Draws for missing values that are compatible with the model of the response (Bartlett, Seaman, White and Carpenter,
2015).

A gap in a covariate x is drawn from f(x | the other covariates) × f(the response | all covariates). `covariates` has
the first factor and `responses` the second. Each is a Gibbs sampler, whose `update` draws its parameters afresh from
the data as they are filled at that moment.
"""
