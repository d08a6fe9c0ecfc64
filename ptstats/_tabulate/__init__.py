"""Private. From follow-up records or event listings to a tidy table of cells."""
