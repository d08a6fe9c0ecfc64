"""Private. Outcomes with several categories."""
