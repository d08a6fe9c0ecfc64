"""Private. Array functions: cells in, numbers out. Strata are the last axis."""
