"""Estimators that pool the strata, one comparison at a time, and their tests."""
