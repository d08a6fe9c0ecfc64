"""The one pass over the rows, which is a group-by. Begin with ``_tally.py``."""
