"""Choosing a few cases from a product of choices, for the tests that are slow to run.

Nearly every fault needs only one choice, or two together, to show itself. So a slow test runs
on cases among which every pair of choices occurs. ``EVERY_CASE=1 make test`` runs them all.
"""

import itertools
import os


def covering(cases, choices):
    """Keep enough cases that every pair of ``choices`` among them still occurs."""
    if os.environ.get("EVERY_CASE"):
        return list(cases)
    cases, kept = list(cases), []
    new = [set(itertools.combinations(enumerate(map(str, choices(x))), 2)) for x in cases]
    while any(new):
        kept.append(max(range(len(cases)), key=lambda place: len(new[place])))
        seen = new[kept[-1]]
        new = [pairs - seen for pairs in new]
    return [cases[place] for place in sorted(kept)]
