"""Private. Single columns: their labels, numbers and names."""
