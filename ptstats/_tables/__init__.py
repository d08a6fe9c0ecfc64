"""Private. What a summary, table, frame or plot says."""
