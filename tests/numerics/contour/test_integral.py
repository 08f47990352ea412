import numpy as np
import pytest
from scipy import stats

from mcstudy.numerics.contour.derivatives import integral_layout
from mcstudy.numerics.contour.integral import invert
from mcstudy.numerics.contour.integrand import LOWER_TAIL, SMALLER_TAIL
from mcstudy.numerics.exponent import Exponent, Term
from mcstudy.numerics.jets import GRADIENT, VALUE

SHAPE, SCALE = 2.5, 0.7


@pytest.mark.parametrize(("kind", "sides"), [(SMALLER_TAIL, [-1, -1, 1, 1]), (LOWER_TAIL, -1)])
def test_the_layout_names_each_integral_of_a_gamma_law(kind, sides):
    values = Exponent(SHAPE * SCALE, 0.0, [Term(SHAPE, 0.0, SCALE)]).rows()
    by_scale = Exponent(SHAPE, 0.0, [Term(0.0, 0.0, 1.0)]).rows()
    law, x = stats.gamma(SHAPE, scale=SCALE), np.array([1e-6, 0.5, 3.0, 6.0])
    rows, layout = invert(np.column_stack([values, by_scale]), 1, x, kind), integral_layout(2, kind)

    tail = np.where(np.equal(sides, 1), law.sf(x), law.cdf(x))
    expected = {
        VALUE: law.logpdf(x),
        GRADIENT: (x / SCALE - SHAPE) / SCALE,
        layout.main: np.log(tail),
        layout.main + GRADIENT: sides * (x / SCALE) * law.pdf(x) / tail,
        layout.slope: (SHAPE - 1) / x - 1 / SCALE,
        layout.side: sides,
    }
    for entry, value in expected.items():
        np.testing.assert_allclose(rows[:, entry], value, rtol=1e-9)
