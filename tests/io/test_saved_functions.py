"""A saved formula keeps the user's functions, wherever Python can run their code."""

import pickle

import pytest
import statsmodels.api as sm

import statsmodels_pspline as sp
from statsmodels_pspline._design.formula import captured

from ..saved.make import FOLDER
from ..support.cases import clean
from ..support.compare import close_on_scale

# The results of `fit_with_local_function`, as saved by a release that defined `ps` in
# another module. The file holds the function as bytecode of this version of Python.
CALLS_PS = FOLDER / "functions" / "calls_ps.pickle"
CALLS_PS_PYTHON = "cpython 3.11"
OLD_MODULE_OF_PS = "statsmodels_pspline._design.terms"


def fit_with_local_function():
    from statsmodels_pspline import ps

    def hinge(values):
        return ps(values, knots=[0.5])[:, 1]

    return sp.PSplineGLS.from_formula("y ~ ps(x, knots=4) + hinge(z)", clean()).fit()


@pytest.mark.filterwarnings("ignore:hinge.z. depends on rows other than its own")
@pytest.mark.parametrize("python", [captured._PYTHON, "cpython 9.9"])
def test_a_function_that_calls_ps_survives_the_move_of_ps(python, monkeypatch):
    monkeypatch.setattr(captured, "_PYTHON", python)
    assert OLD_MODULE_OF_PS.encode() in CALLS_PS.read_bytes()
    loaded = sm.load(CALLS_PS)
    refitted = fit_with_local_function()
    close_on_scale(loaded.params, refitted.params)

    new = clean(seed=1)
    if python == CALLS_PS_PYTHON:
        close_on_scale(loaded.predict(new), refitted.predict(new))
    else:
        with pytest.raises(RuntimeError, match=f"needs 'hinge'.*{CALLS_PS_PYTHON}"):
            loaded.predict(new)


def pickle_of_name(module, name):
    """Return a pickle that holds no bytecode, but only the name of an object."""
    return f"c{module}\n{name}\n.".encode()


def test_a_public_name_is_found_whichever_module_defined_it():
    assert captured.thaw(by_name=pickle_of_name(OLD_MODULE_OF_PS, "ps")) is sp.ps


@pytest.mark.parametrize(
    ("module", "name"), [(OLD_MODULE_OF_PS, "private"), ("no_such_package", "ps")]
)
def test_any_other_lost_name_is_unavailable(module, name):
    restored = captured.thaw(by_name=pickle_of_name(module, name))
    assert isinstance(restored, captured.Unavailable)


def test_a_lost_function_spoils_prediction_only(monkeypatch):
    data = clean()
    variables = {"f": lambda x: x + 1}
    res = sp.PSplineGLS.from_formula("y ~ ps(f(x))", data, eval_env=variables).fit()
    file = pickle.dumps(res)

    monkeypatch.setattr(captured, "_PYTHON", "cpython 9.9")
    loaded = pickle.loads(file)
    assert str(loaded.summary()) == str(res.summary())
    with pytest.raises(RuntimeError, match="needs 'f'.*9.9"):
        loaded.predict(data)
