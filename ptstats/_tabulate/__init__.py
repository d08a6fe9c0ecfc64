"""From follow-up records or listings of events to a table of cells.

Begin with ``_followup.py`` or ``_events.py``, which have the two public functions.
"""
