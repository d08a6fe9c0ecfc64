"""From a table of text to a file: text, CSV, HTML, LaTeX, Word or RTF.

``_layout.py`` defines the table. ``_fitting.py`` fits it to a page for the last three formats.
"""
