"""Standard populations and reference rates, aligned on a model's strata."""
