"""The numerical methods: arrays of counts go in, and arrays of estimates come out.

They know nothing of pandas, formulas or sentences. Strata are the last axis of every array, so
one endpoint and ten thousand run the same code. Begin with ``pooled/_mantel_haenszel.py``.
"""
