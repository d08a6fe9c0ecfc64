"""Private. From a formula, a data frame or follow-up records to validated cells."""
