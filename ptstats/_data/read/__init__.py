"""Private. The ways in: a formula, long arrays or typed tables."""
