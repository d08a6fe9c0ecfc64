"""The hypothesis tests of a fit. Each takes a `Fit` and gives a `HypothesisTest`."""
