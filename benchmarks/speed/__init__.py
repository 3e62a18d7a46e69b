"""Time and memory, beside peers and as the data grow. Memory figures need Linux."""

import statsmodels_pspline  # noqa: F401 - adds the smf.pspline_* functions
