"""The law by which a stratum's events fall on its cells, given their total."""

from types import ModuleType

from ptstats.methods.core._arrays import Array
from ptstats.methods.likelihood import _logistic, _multinomial


def law_of(events_by_stratum: Array, *, person_time: bool) -> ModuleType:
    """Choose a module that has `group_moments`, `dose_moments` and `dose_deviance`.

    The multinomial is the quicker, and is exact for person-time and for sets of one case.
    """
    return _multinomial if person_time or (events_by_stratum <= 1).all() else _logistic
