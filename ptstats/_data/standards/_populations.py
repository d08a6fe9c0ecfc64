"""Standard populations by name, and how one is summed into the data's own age bands."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ptstats._data.values._keys import Key
from ptstats._data.values._labels import Band, bands_of, known_top, words_of
from ptstats._errors import InputError, choose, listing, show
from ptstats._notes import Note

_OPEN_FROM = 85  # a last band that begins at this age or over is open, unless it says otherwise


class Population(NamedTuple):
    """A standard: its bands' lower edges, and the people in each, parted by spaces."""

    title: str
    ages: Sequence[int]
    people: str


# datasets.standard_population gives the source of each.
POPULATIONS = {
    "who": Population(
        "WHO world standard",
        range(0, 101, 5),
        "8860 8690 8600 8470 8220 7930 7610 7150 6590 6040 5370 4550 3720 2960 2210 1520 910 "
        "440 150 40 5",
    ),
    "segi": Population(
        "Segi world standard",
        range(0, 86, 5),
        "12000 10000 9000 9000 8000 8000 6000 6000 6000 6000 5000 4000 4000 3000 2000 1000 "
        "500 500",
    ),
    "europe2013": Population(
        "European standard of 2013",
        [0, 1, *range(5, 96, 5)],
        "1000 4000 5500 5500 5500 6000 6000 6500 7000 7000 7000 7000 6500 6000 5500 5000 "
        "4000 2500 1500 800 200",
    ),
    "us2000": Population(
        "US standard of 2000",
        [0, 1, *range(5, 86, 5)],
        "13818 55317 72533 73032 72169 66478 64529 71044 80762 81851 72118 62716 48454 38793 "
        "34264 31773 26999 17842 15508",
    ),
}


def population(name: Any) -> pd.Series:
    """Give a standard as a Series by age, marked so that a slice of it is still known."""
    choose("standard population", name, POPULATIONS)
    _, ages, people = POPULATIONS[name]
    series = pd.Series(
        list(map(int, people.split())), pd.Index(list(ages), name="age"), name=name
    )
    series.attrs["standard_population"] = name
    return series


def named_population(weights: Any) -> pd.Series | None:
    """Give the standard that weights name, or that they are a part of; else None."""
    if isinstance(weights, str):
        return population(weights)
    name = weights.attrs.get("standard_population") if isinstance(weights, pd.Series) else None
    if name not in POPULATIONS or weights.empty or weights.index.dtype.kind not in "iu":
        return None
    # pandas keeps attrs through regrouping and arithmetic, so the figures must match too.
    part = population(name).loc[weights.index.min() : weights.index.max()]
    return part if weights.sort_index().to_dict() == part.to_dict() else None


def age_key(keys: list[Key]) -> Key:
    """Find the stratifier of age: the one so called, or named like it, or the only one."""
    named = [key for key in keys if words_of(key.name) == ["age"]] or [
        key for key in keys if any(word.startswith("age") for word in words_of(key.name))
    ]
    if len(named or keys) != 1:
        raise InputError(
            f"A named standard is by age, but it is not clear which of "
            f"{listing([key.name for key in keys])} that is. Name just one of them 'age'."
        )
    return (named or keys)[0]


def _ages(low: float, top: float) -> str:
    """Write the band from ``low`` up to but not including ``top``: "0-4" or "85+"."""
    return f"{low:g}+" if top == math.inf else f"{low:g}-{top - 1:g}"


def _tops(bands: list[Band], edges: Sequence[float]) -> list[float]:
    """Give the age at which each sorted band ends: "0-4" and "0-5" both end at 5.

    A last band that gives no end is taken as open.
    """
    tops = []
    for band, following in zip(bands, [*(b.low for b in bands[1:]), math.inf], strict=True):
        if band.high is None:
            tops.append(following)
        else:
            # An upper figure is exclusive if a band begins there, and not a year later.
            is_edge = band.high in (*edges, following) and band.high + 1 not in edges
            tops.append(min(band.high if is_edge else band.high + 1, following))
    return tops


def _check_edges(key: Key, lows: list[float], tops: list[float], standard: Population) -> None:
    """Refuse a band of the data that takes in part of one of the standard's, and more."""
    edges = standard.ages
    for number, (low, top) in enumerate(zip(lows, tops, strict=True)):
        spans_an_edge = any(low < edge < top for edge in edges)
        # A band that begins between edges is merged with the one that it follows.
        begins_well = low in edges or (number > 0 and tops[number - 1] == low)
        ends_fit = begins_well and (top in edges or top > edges[-1])
        if (spans_an_edge and not ends_fit) or (number == 0 and low not in edges):
            raise InputError(
                f"The band {_ages(low, top)} of {show(key.name)} does not line up with the "
                f"{standard.title}, whose bands begin at {listing(edges, 4)}. Use such edges, "
                "or pass weights of your own."
            )


def _sliced(standard: pd.Series, first: float, last: float) -> str:
    """Write the code for the part of a standard whose bands begin from one age to another."""
    name = standard.attrs["standard_population"]
    return f'weights=datasets.standard_population("{name}").loc[{first:g}:{last:g}]'


def _refuse_unknown_end(standard: pd.Series, key: Key, label: Any, lows: list[float]) -> None:
    """Refuse a last band with no stated end, which would take the weight of all older ages.

    A slice of a standard states the end, if it leaves that band no wider than the others.
    """
    edges, low = POPULATIONS[standard.attrs["standard_population"]].ages, lows[-1]
    widths = np.diff(lows) if len(lows) > 1 else np.ones(1)
    is_cut_short = standard.index[-1] < min(edges[-1], low + max(widths.max(), 1))
    if low < _OPEN_FROM and not is_cut_short:
        last = max(edge for edge in edges[:-1] if edge < low + widths[-1])
        end = edges[edges.index(last) + 1]
        raise InputError(
            f"The last band of {show(key.name)} begins at {low:g}, and its end is not "
            "known. If "
            f"it is {_ages(low, end)}, pass {_sliced(standard, lows[0], last)}. "
            "Otherwise label "
            f"it with its ages, as for all older people: data.replace({{{key.name!r}: "
            f"{{{show(label)}: {_ages(low, math.inf)!r}}}}})."
        )


def _refuse_uncovered(
    standard: pd.Series, name: str, seen: pd.Index, by_band: pd.Series
) -> None:
    """Refuse a standard that has ages which the data lack, and offer one that has not.

    ``seen`` are its ages that lie in a band of the data, and ``by_band`` the bands' weights.
    """
    if len(seen) and len(standard.loc[seen[0] : seen[-1]]) == len(seen):
        own = _sliced(standard, seen[0], seen[-1])
    else:  # no slice can leave out ages in the middle
        weights = ", ".join(f"{low:g}: {people:g}" for low, people in by_band.items())
        own = (
            f"weights=pd.Series({{{weights}}}).rename_axis({name!r}), with the ages in "
            "those bands"
        )
    title = POPULATIONS[standard.attrs["standard_population"]].title
    raise InputError(
        f"The bands of {show(name)} do not cover the {title} at the ages that begin "
        f"{listing(standard.index.difference(seen), 5)}. For a figure over the data's "
        "own ages, "
        f"pass {own}. For one over all ages, add rows for the others."
    )


def summed_into(
    standard: pd.Series, key: Key, breaks: Sequence[float]
) -> tuple[Key, pd.Series, list[Note]]:
    """Find the age bands that the data and a named standard can share.

    The standard is summed into wider bands, and narrower ones are merged into its own.
    ``key`` has the age of each stratum, and ``breaks`` are its tabulation's, if known.
    Returns that key in the shared bands, the weight of each band, and notes.
    """
    whole = POPULATIONS[standard.attrs["standard_population"]]
    unsorted = bands_of(key.labels.tolist())
    if not unsorted:
        raise InputError(
            f"A named standard needs ages, as lower edges, intervals or text such as '0-4' "
            f"and '85+'. {show(key.name)} has {listing(key.labels)}."
        )
    order = np.argsort([band.low for band in unsorted])
    bands = [unsorted[position] for position in order]
    lows, tops = [band.low for band in bands], _tops(bands, whole.ages)
    # A tabulation's breaks close a band that its label leaves open.
    top = known_top(lows, breaks) if bands[-1].high is None else tops[-1]
    tops[-1] = top or math.inf
    _check_edges(key, lows, tops, whole)
    if top is None:
        _refuse_unknown_end(standard, key, key.labels[order[-1]], lows)

    # A shared band begins wherever one of the data's begins on an edge of the standard.
    begins = np.isin(lows, whole.ages)
    shared = np.cumsum(begins) - 1
    spans = [
        (lows[i], tops[np.flatnonzero(shared == shared[i])[-1]]) for i in np.flatnonzero(begins)
    ]
    # Shaped (shared bands, the standard's bands).
    inside = np.array([(low <= standard.index) & (standard.index < top) for low, top in spans])
    labels = key.labels[order[begins]]
    weights = pd.Series(inside @ standard.to_numpy(float), labels.rename(key.name))

    is_seen = np.any(
        [
            (low <= standard.index) & (standard.index < top)
            for low, top in zip(lows, tops, strict=True)
        ],
        0,
    )
    if not is_seen.all():
        by_band = weights.set_axis([low for low, _ in spans])
        _refuse_uncovered(standard, key.name, standard.index[is_seen], by_band)

    # A truncated standard ends where the first band that it leaves out begins.
    end = min([edge for edge in whole.ages if edge > standard.index[-1]], default=math.inf)
    covers = [
        f"{show(label)} covers ages {_ages(low, min(top, end))}"
        for label, (low, top), its_bands in zip(labels, spans, inside, strict=True)
        if its_bands.any()
    ]
    ages = (
        "all ages"
        if len(standard) == len(whole.ages)
        else f"ages {_ages(standard.index[0], end)}"
    )
    notes = [
        Note(
            f"The weights are the {whole.title}, for {ages}.",
            f"In the data, {'; '.join(covers)}.",
            footnote=True,
        )
    ]
    new_place = np.empty(len(order), np.intp)
    new_place[order] = shared
    return key.recoded(new_place, labels), weights, notes
