"""Published data for examples and checks."""

from importlib import resources as _resources

import pandas as _pd

from ptstats._data.standards._populations import population as _population
from ptstats._errors import choose as _choose
from ptstats._types import PopulationName as _PopulationName

__all__ = ["load", "standard_population"]


def load(name: str) -> _pd.DataFrame:
    """Load a data set, with a row for each stratum and group.

    Parameters
    ----------
    name : str
        One of the names below.

    Returns
    -------
    DataFrame
        A new copy on each call.

    Notes
    -----
    All but the last are as printed in four papers by Hu Chunyan and Hu Liangping
    (Sichuan Mental Health, 2021).

    ``oral_contraceptives`` (age, use, cases, person_years)
        Breast cancer by never, current and past use. Table 2 of both person-time
        papers, which credit Rosner's *Fundamentals of Biostatistics*.
    ``oral_contraceptives_45_49`` (use, cases, person_years)
        Table 1 of the person-time independence paper, also from Rosner. Its counts
        differ from the 45-49 row above: it is a separate data set.
    ``nickel`` (age, exposure, level, deaths, person_years)
        Lung cancer deaths of nickel refiners, by age at first employment and nickel
        exposure; ``level`` numbers the exposure bands. Table 4 of the rate-ratio
        paper.
    ``aspirin`` (trial, arm, deaths, survivors)
        Seven trials after myocardial infarction, from the program in the
        risk-difference paper. Trial 7's aspirin arm has 7008 survivors there and
        here; the usual version of these data has 7017.
    ``ebv`` (study, ebv, cases, controls)
        Six case-control studies of Epstein-Barr virus and nasopharyngeal cancer.
        Table 3 of the odds-ratio paper.
    ``smoking`` (study, smoking, cases, controls)
        Table 2 of the odds-ratio paper, labelled there as smoking and liver cancer.
        **The label is doubtful**: four of the five studies equal aspirin trials 1,
        2, 3 and 5. Use it to check arithmetic, never as evidence on smoking.
    ``british_doctors`` (age, smoking, deaths, person_years)
        Coronary deaths in Doll and Hill's cohort of British doctors, as in Rothman,
        Greenland and Lash, *Modern Epidemiology* (2008), Table 15-2, and metafor's
        reproduction of it.

    Examples
    --------
    >>> from ptstats import datasets
    >>> datasets.load("aspirin").head(2)
       trial      arm  deaths  survivors
    0      1  aspirin      49        566
    1      1  placebo      67        557
    """
    files = {
        file.name.removesuffix(".csv"): file
        for file in _resources.files(__name__).iterdir()
        if file.name.endswith(".csv")
    }
    _choose("data set", name, sorted(files))
    with files[name].open("rb") as stream:
        return _pd.read_csv(stream)


def standard_population(name: _PopulationName) -> _pd.Series:
    """Give a standard population, by the lower edge of each age band.

    Parameters
    ----------
    name : str
        One of the names below.

    Returns
    -------
    Series
        The people in each band. The last band is open. ``standardize`` takes the Series,
        or a part such as ``.loc[40:]``, and sums it into the data's own bands.

    Notes
    -----
    ``who``
        The WHO world standard for 2000 to 2025 (Ahmad and others 2001). Its published
        percentages, given here as people per 100,000, sum to 100.035.
    ``segi``
        Segi's (1960) world standard, as modified by Doll, Payne and Waterhouse (1966).
    ``europe2013``
        The European Standard Population of 2013 (Eurostat 2013).
    ``us2000``
        The standard million of the United States for 2000, in the 19 bands of the
        National Cancer Institute's SEER program (after Anderson and Rosenberg 1998).

    Examples
    --------
    >>> from ptstats import datasets
    >>> datasets.standard_population("europe2013").loc[:10].to_dict()
    {0: 1000, 1: 4000, 5: 5500, 10: 5500}
    """
    return _population(name)
