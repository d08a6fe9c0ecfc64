"""Private. The two estimators and their results, which join the other layers."""
