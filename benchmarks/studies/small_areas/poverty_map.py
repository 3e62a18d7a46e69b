"""From a survey and a census to a report, poverty.html.

The arguments are SURVEY.csv and CENSUS.csv. They are the Austrian incomes of R's emdi
(Kreutzmann et al. 2019), with the census's equal rows merged into ``count``.
"""

import sys

import pandas as pd
import statsmodels.formula.api as smf

import statsmodels_pspline as sp


def main() -> None:
    """Estimate the districts' head counts under a Box-Cox model, and report them."""
    survey = pd.read_csv(sys.argv[1])
    census = pd.read_csv(sys.argv[2])

    formula = "eqIncome ~ cash + self_empl + age_ben"
    results = smf.pspline_mixed(formula, survey, "district", transform="boxcox").fit()
    line = 0.6 * survey["eqIncome"].median()
    table = results.area_indicators(census, "head_count", line, counts="count", rng=0)
    sp.write_report(results, table, "poverty.html", population=census, counts="count")


if __name__ == "__main__":
    main()
