"""Regression on covariates, with an intercept absorbed for each stratum.

One fit goes through these files in order:

    _data          the sums and the columns, split into data sets
    _families      a likelihood, on the columns of `_design`
    _solve         its maximum, settling what is infinite, and what `_collinearity` finds
    _covariance    its coefficients, with the model's own variance or that of `_sandwich`
    _fits          the comparisons of every data set, as one estimate

`_linear`, `_marginal`, `_negative_binomial` and `_proportional_odds` are the methods.
"""
