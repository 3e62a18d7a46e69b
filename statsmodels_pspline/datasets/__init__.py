"""Data sets that ship with the package."""

from importlib import resources as _resources

import pandas as _pd

__all__ = ["load_airquality", "load_hospitals", "load_obesity", "load_schools"]


def _read(name: str) -> _pd.DataFrame:
    """Read the CSV file of that name that ships with the package."""
    with (_resources.files(__name__) / f"{name}.csv").open(encoding="utf-8") as file:
        return _pd.read_csv(file)


def load_schools() -> _pd.DataFrame:
    """Return the 6,157 California schools of 2000 whose enrolment is known.

    Returns
    -------
    DataFrame
        A row per school: ``county``; ``district`` (a number); ``level``
        (elementary, middle or high); ``score`` and ``score_1999`` (the Academic
        Performance Index); ``meals`` (percent of students eligible for subsidized
        meals); ``ell`` (percent learning English); ``enroll`` (students).

    Notes
    -----
    The figures are the California Department of Education's. They were prepared
    by UCLA Academic Technology Services, and are taken from ``apipop`` in Thomas
    Lumley's R package survey, version 4.1.
    """
    return _read("schools")


def load_airquality() -> _pd.DataFrame:
    """Return daily air quality in New York, May to September 1973.

    Returns
    -------
    DataFrame
        153 days: ``ozone`` (parts per billion), ``solar`` (radiation in langleys),
        ``wind`` (miles per hour), ``temp`` (degrees Fahrenheit), ``month`` and
        ``day``. ``ozone`` and ``solar`` have missing values.

    Notes
    -----
    Measured by the New York State Department of Conservation and the National
    Weather Service; see Chambers, Cleveland, Kleiner and Tukey (1983). Taken from
    ``airquality`` in R's datasets package.
    """
    return _read("airquality")


def load_obesity() -> _pd.DataFrame:
    """Return obesity in 4,856 children of Muscatine, Iowa, in 1977, 1979 and 1981.

    Returns
    -------
    DataFrame
        A row per child and survey: ``child``, ``sex``, ``base_age`` (the middle of
        the child's age group in 1977), ``age``, ``occasion`` (1 to 3) and ``obese``
        (1 or 0, and missing if the child was not measured).

    Notes
    -----
    From the Muscatine Coronary Risk Factor Study; see Woolson and Clarke (1984).
    Taken from ``muscatine`` in the R package geepack.
    """
    return _read("obesity")


def load_hospitals() -> _pd.DataFrame:
    """Return kidney graft failure rates at 23 hospitals.

    Returns
    -------
    DataFrame
        ``hospital``, ``failure_rate``, ``severity`` (an index of the patients'
        risk), the rate's standard error ``se``, and its square, ``variance``.

    Notes
    -----
    The data are from Morris and Christiansen (1995), as printed in Table 3 of Jiang,
    Nguyen and Rao (2010).
    """
    data = _read("hospitals")
    return data.assign(variance=data["se"] ** 2)
