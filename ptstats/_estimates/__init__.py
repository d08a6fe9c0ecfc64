"""From fits to the numbers that people read.

Begin with ``_rows.py``. It defines `Estimates`, the one long table of numbers from which every
table and plot is made, and ``_effects.py`` fills that from a fit. The other modules add rows
for adjustments, subgroups, strata and the like, or give a fit's numbers as a data frame.
"""
