"""Compiled functions, against NumPy and SciPy."""

import numpy as np
import pytest
import sympy
from scipy import special as scipy_special

from fitting.solve import Formulas
from fitting.solve.functions import exp, log, special

X = sympy.Symbol("x")
EDGES = [0.0, -0.0, 1, -1, np.inf, -np.inf, np.nan, 5e-324, 1e-310, 1.7e308, 709.7, 709.8, -745, -746]


@pytest.mark.parametrize("function", [exp, log])
def test_exp_and_log_are_numpys_to_two_units_in_the_last_place(function):
    rng = np.random.default_rng(0)
    x = np.concatenate(
        [rng.uniform(-750, 750, 9000), np.exp(rng.uniform(-740, 709, 9000)), rng.uniform(0.5, 2, 9000), EDGES]
    )
    with np.errstate(all="ignore"):
        expected = function(x)
    found, finite = Formulas([X], [function(X)])(x[:, None])[:, 0], np.isfinite(expected)
    np.testing.assert_array_equal(found[~finite], expected[~finite])
    np.testing.assert_array_max_ulp(found[finite], expected[finite], 2)


@pytest.mark.parametrize(
    ("name", "first"),
    [
        ("log_ndtr", ()),
        ("erfc", ()),
        ("gammaln", ()),
        ("stdtr", (4.5,)),
        ("gammainc", (3,)),
        ("betainc", (2, 3.5)),
    ],
)
def test_special_functions_are_scipys_own(name, first):
    x = np.linspace(0.01, 0.99, 40)
    found = Formulas([X], [special(name, *first, X)])(x[:, None])[:, 0]
    np.testing.assert_allclose(found, getattr(scipy_special, name)(*first, x), rtol=1e-13)
