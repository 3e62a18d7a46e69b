"""Measurements of the package, each run from the project's root with ``python -m``.

- ``speed``: time and memory, beside peers and as the data grow.
- ``studies``: seeded Monte Carlo studies, in a folder for each subject.
- ``shared``: the runner, timers and simulated data that those two share.
- ``outputs``: whether a change leaves every output as it was.
- ``mutations``: whether the tests notice a broken formula.
"""
