"""Private. The one pass over the rows."""
