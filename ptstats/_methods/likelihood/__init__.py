"""Conditional likelihoods without covariates, and Newton's method, which all fits use."""
