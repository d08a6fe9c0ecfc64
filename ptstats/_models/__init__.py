"""The public classes: the three models and their results.

Each method checks its arguments, calls the layers below, and warns of what they found doubtful.
Begin with ``_event_model.py`` for ``fit``, and ``_base_results.py`` for what it returns.
"""
