"""Single columns: their labels, their numbers, and the ways in which they are misread."""
