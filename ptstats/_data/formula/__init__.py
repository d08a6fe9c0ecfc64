"""Private. Parsing a formula, and evaluating its terms."""
