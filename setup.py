from pathlib import Path

from setuptools import find_packages, setup

DASK = ["dask[dataframe,distributed]>=2024.4"]
MAPS, REPORT = ["geopandas>=0.14"], ["jinja2>=3.0", "xlsxwriter>=3.0"]
READERS = ["pyarrow", "polars", "libpysal", "openpyxl"]

setup(
    name="statsmodels_pspline",
    version="0.1.0",
    description="Penalized splines and small-area estimation for statsmodels",
    long_description=(Path(__file__).parent / "README.rst").read_text("utf-8"),
    long_description_content_type="text/x-rst",
    license="BSD-3-Clause",
    packages=find_packages(include=["statsmodels_pspline*"]),
    package_data={
        "statsmodels_pspline": ["py.typed", "datasets/*.csv", "_io/report/*.html"]
    },
    python_requires=">=3.10",
    install_requires=[
        "statsmodels>=0.14",
        "numpy>=1.25",
        "scipy>=1.11",
        "pandas>=2.0",
        "patsy>=0.5.6",
        "narwhals>=1.20",
        "joblib>=1.3",
        "cloudpickle>=2.0",
        "threadpoolctl>=3.0",
        "tqdm>=4.60",
        "matplotlib>=3.6",
    ],
    extras_require={
        "dask": DASK,
        "maps": MAPS,
        "report": REPORT,
        "test": [
            "pytest",
            "pytest-xdist",
            "hypothesis",
            *READERS,
            *DASK,
            *MAPS,
            *REPORT,
        ],
        "browser": ["playwright"],
        "lint": ["ruff", "mypy"],
        "docs": ["sphinx>=7.3", "docutils>=0.21", "numpydoc"],
        "notebooks": ["nbclient>=0.10", "ipykernel", *MAPS, *REPORT],
        "bench": ["pygam", "gamfit", "pyfixest", *DASK],
    },
)
