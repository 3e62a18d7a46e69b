"""Saving is atomic, and works for deprecated settings and for subclasses."""

import copy
import os
import pickle
import stat
import warnings

import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import statsmodels_pspline as sp

from ..support.cases import clean
from ..support.compare import close


def test_deprecated_settings_load_without_a_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        family = sm.families.Gaussian(sm.families.links.identity())
        structure = sm.cov_struct.Autoregressive()
        res = smf.pspline_gee(
            "y ~ x", "area", clean(), family=family, cov_struct=structure
        ).fit()
    loaded = pickle.loads(pickle.dumps(res))

    assert type(loaded.family.link) is type(family.link)
    assert loaded.cov_struct.grid == structure.grid
    close(loaded.model.fit().params, res.params)


def test_a_failed_write_leaves_the_earlier_file_and_nothing_else(tmp_path, monkeypatch):
    def disk_full(descriptor):
        raise OSError("No space left on device")

    first = smf.pspline_gls("y ~ x", clean(n=60)).fit()
    second = smf.pspline_gls("y ~ x", clean(n=120)).fit()
    path = tmp_path / "fit"
    first.save(path)
    path.chmod(0o600)
    link = tmp_path / "link"
    link.symlink_to(path)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(os, "fsync", disk_full)
        second.save(path)
    assert sm.load(path).nobs == 60
    assert len(list(tmp_path.iterdir())) == 2

    # A write that succeeds follows the link, and keeps the file's permissions.
    second.save(str(link))
    assert sm.load(path).nobs == 120
    assert link.is_symlink()
    assert stat.S_IMODE(path.stat().st_mode) == 0o600


def test_subclasses_with_their_own_hooks_can_be_copied_and_saved(tmp_path):
    class Model(sp.PSplineGLS):
        def __setstate__(self, state):
            vars(self).update(state)

    class Results(sp.PSplineGLSResults):
        def __init__(self, res):
            vars(self).update(vars(res._results))

    model = copy.copy(Model.from_formula("y ~ ps(x)", clean()))
    res = Results(model.fit())
    res.save(tmp_path / "fit", remove_data=True)
    assert type(model) is Model
    close(sm.load(tmp_path / "fit").params, res.params, 0)
