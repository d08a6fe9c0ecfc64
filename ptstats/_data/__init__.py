"""From a formula and any data frame to validated cells.

Begin with ``read/_read.py``. It parses the formula, has ``tally`` sum the rows, and hands the
sums to ``cells/_assemble.py``.
"""
