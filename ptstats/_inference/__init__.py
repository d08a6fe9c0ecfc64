"""Choosing and running a method, and finding what is doubtful in its answer.

Begin with ``_fit.py``. ``_method_table.py`` lists the methods, and ``_defaults.py`` chooses
one.
"""
