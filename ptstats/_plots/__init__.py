"""From `Estimates` to figures. Each module draws one kind, with help from ``_figure.py``.

A forest plot has the lines and columns of the matching table.
"""
