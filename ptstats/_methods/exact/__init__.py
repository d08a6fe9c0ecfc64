"""Private. Exact conditional limits and tests."""
