"""The ways in: a formula, long arrays or typed tables. Begin with ``_read.py``."""
