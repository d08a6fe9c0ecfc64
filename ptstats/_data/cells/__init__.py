"""From the sums of the rows to validated, labelled cells. Begin with ``_assemble.py``."""
