"""Private. The estimators and their results: thin public faces."""
