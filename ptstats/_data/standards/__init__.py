"""Private. Standard populations and reference rates, laid over cells."""
