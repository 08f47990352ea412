"""Known answers from Nzokem and Maposa (2024), at the estimates of their appendix A."""

import numpy as np
import pytest

from mcstudy.laws import GTS, from_convention

NAMES = [
    "mu",
    "beta_plus",
    "beta_minus",
    "alpha_plus",
    "alpha_minus",
    "lambda_plus",
    "lambda_minus",
]
# Table 1 prints Bitcoin's beta_minus as 0.406563; table A1 has 0.4064635.
# fmt: off
ESTIMATES = {
    "bitcoin": [-0.1215714, 0.3155483, 0.4064635, 0.7477142, 0.5445652, 0.2465296, 0.1747719],
    "ethereum": [-0.48538, 0.3904362, 0.4044846, 0.9582487, 0.8004779, 0.1667121, 0.1707862],
    "sp500": [-0.2494083, 0.32862424, 0.08863985, 0.79242624, 0.54224981, 1.27974316, 0.93713344],
    "spy": [-0.2606426, 0.34087979, 0.02221141, 0.78775729, 0.59711061, 1.28855513, 1.01435308],
}
# Table B1: the sample size, the class limits, and the expected counts.
CLASSES = {
    "bitcoin": (4083, [
        -18.988, -17.080, -15.172, -13.264, -11.356, -9.448, -7.540, -5.632, -3.724, -1.816,
        0.092, 2.000, 3.908, 5.816, 7.724, 9.632, 11.540, 13.448, 15.356, 17.264,
    ], [
        7.512, 4.144, 6.603, 10.678, 17.586, 29.661, 51.657, 94.188, 184.486, 411.503, 1195.725,
        1150.470, 473.177, 217.783, 107.387, 55.272, 29.294, 15.861, 8.729, 4.866, 6.419,
    ]),
    "ethereum": (3246, [
        -20.861, -18.321, -15.781, -13.241, -10.700, -8.160, -5.620, -3.080, -0.540, 2.000,
        4.540, 7.080, 9.620, 12.160, 14.700, 17.241, 19.781, 22.321, 24.861,
    ], [
        7.531, 5.583, 10.018, 18.331, 34.424, 66.980, 137.268, 305.591, 769.951, 965.210, 458.955,
        219.873, 111.760, 59.253, 32.379, 18.099, 10.296, 5.939, 3.465, 5.091,
    ]),
    "sp500": (3656, [
        -4.341, -3.935, -3.529, -3.123, -2.717, -2.311, -1.905, -1.499, -1.093, -0.687,
        -0.281, 0.126, 0.532, 0.938, 1.344, 1.750, 2.156, 2.562, 2.968, 3.374,
    ], [
        10.264, 5.456, 8.442, 13.138, 20.588, 32.543, 52.023, 84.479, 140.406, 242.564, 455.971,
        896.809, 749.106, 430.841, 234.692, 126.820, 68.688, 37.387, 20.460, 11.256, 14.067,
    ]),
    "spy": (3655, [
        -4.405, -4.007, -3.608, -3.210, -2.811, -2.413, -2.015, -1.616, -1.218, -0.819,
        -0.421, -0.023, 0.376, 0.774, 1.173, 1.571, 1.969, 2.368, 2.766, 3.165,
    ], [
        8.327, 4.562, 7.116, 11.144, 17.538, 27.775, 44.350, 71.617, 117.552, 198.101, 351.660,
        725.476, 867.735, 541.022, 300.464, 163.491, 88.862, 48.491, 26.600, 14.669, 18.450,
    ]),
}
# Table 3: seven raw moments, then the standard deviation, the skewness and the kurtosis.
MOMENTS = {
    "bitcoin": [0.152, 15.020, -15.640, 2256, -15480, 1123215, -19777988, 3.873, -0.387, 10.082],
    "ethereum": [0.267, 27.388, 57.867, 6307, 32518, 4361562, 39253001, 5.226, 0.252, 8.385],
}
# fmt: on


def published(asset):
    return from_convention(GTS, "nzokem", dict(zip(NAMES, ESTIMATES[asset], strict=True)))


@pytest.mark.parametrize("asset", CLASSES)
@pytest.mark.parametrize("method", ["auto", "frft"])
def test_the_expected_counts_of_table_b1(asset, method):
    n, printed, expected = CLASSES[asset]
    # The limits are equally spaced; a line through them undoes most of their rounding.
    k = np.arange(len(printed))
    limits = np.polyval(np.polyfit(k, printed, 1), k)
    np.testing.assert_allclose(limits, printed, rtol=0, atol=6e-4)
    shares = published(asset).cdf(limits, method=method)
    np.testing.assert_allclose(n * np.diff(shares, prepend=0, append=1), expected, rtol=0, atol=0.2)


@pytest.mark.parametrize("asset", MOMENTS)
def test_the_theoretical_moments_of_table_3(asset):
    law = published(asset)
    shape = [law.std(), law.cumulant(3) / law.std() ** 3, 3 + law.cumulant(4) / law.var() ** 2]
    figures = [*(law.moment(order) for order in range(1, 8)), *shape]
    # Some figures are rounded to four digits and padded with 0, as −15.640 for −15.636.
    assert figures == pytest.approx(MOMENTS[asset], rel=2.5e-4, abs=5e-4)
