"""Private. The method table, fits, tests and GLMs, and what each finds doubtful."""
