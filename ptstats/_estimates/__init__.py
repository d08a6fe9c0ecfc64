"""Private. A fit's numbers, as tidy frames and as the records that views read."""
