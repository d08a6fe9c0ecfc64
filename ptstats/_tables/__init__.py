"""From `Estimates` to tables.

Begin with ``_builder.py``. A table is a short description for it: which labels nest down the
side, and which columns spread across. ``_columns.py`` has the columns, and ``_captions.py`` the
titles and footnotes. Nothing here reads a fit.
"""
