"""No function of a law drops an imaginary part."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mcstudy._listing import LAWS
from mcstudy.laws import FAMILIES, StudentT
from mcstudy.laws.scipy_family import from_scipy

CASES = {name: FAMILIES[name](**entry.keywords) for name, entry in LAWS.items()}
CASES |= {"affine": 2 - CASES["tss"], "scipy": from_scipy(stats.gamma)(a=2, loc=0, scale=1)}


@pytest.mark.parametrize("name", CASES)
def test_complex_points_are_refused(name):
    for function in ("cf", "pdf", "logpdf", "cdf", "ppf", "score", "expected_shortfall"):
        for given in (0.5j, np.array([0.5, 0.5 + 1j]), pd.Series([0.5j])):
            with pytest.raises(TypeError, match="take real numbers"):
                getattr(CASES[name], function)(given)


def test_real_values_of_any_type_pass():
    law = StudentT(nu=1, mu=0, sigma=1)
    assert law.cf(np.array([2 + 0j])) == pytest.approx([np.exp(-2)])
    frame = pd.DataFrame({"a": pd.array([0, None], dtype="Float64"), "b": [0, 0]})
    np.testing.assert_allclose(law.pdf(frame), np.array([[1, 1], [np.nan, 1]]) / np.pi)
