"""Exact conditional limits and tests. Begin with ``_exact.py``."""
