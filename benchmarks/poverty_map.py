"""From a survey and a census to a report: poverty_map.py SURVEY.csv CENSUS.csv

They are the Austrian incomes of R's emdi (Kreutzmann et al. 2019), with the census's
equal rows merged into ``count``.
"""

import sys

import pandas as pd
import statsmodels.formula.api as smf

import statsmodels_pspline as sp

survey, census = map(pd.read_csv, sys.argv[1:3])
formula = "eqIncome ~ cash + self_empl + age_ben"
res = smf.pspline_mixed(formula, survey, "district", transform="boxcox").fit()
line = 0.6 * survey["eqIncome"].median()
table = res.area_indicators(census, "head_count", line, counts="count", rng=0)
sp.write_report(res, table, "poverty.html", population=census, counts="count")
