"""Parsing a formula, in ``_formula.py``, and evaluating its terms, in ``_evaluate.py``."""
