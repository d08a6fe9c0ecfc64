"""Private. Regression on covariates, with the strata absorbed."""
