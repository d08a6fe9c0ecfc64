"""Private. From a tally to validated, labelled cells."""
