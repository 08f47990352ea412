"""The figures of ../sample_size.py by a plain loop: a probit line through a grid of n."""

import numpy as np
import statsmodels.api as sm
from scipy import stats

rng, sizes = np.random.default_rng(1), np.repeat([10, 30, 60, 100, 200, 300], 10_000)
for effect in (0.3, 0.5):
    pvalues = [stats.ttest_ind(rng.normal(effect, 1, n), rng.normal(0, 1, n)).pvalue for n in sizes]
    fit = sm.Probit(np.less_equal(pvalues, 0.05), sm.add_constant(sizes**0.5)).fit(disp=0)
    a, b = rng.multivariate_normal(fit.params, fit.cov_params(), 10_000).T
    print(effect, np.quantile(((stats.norm.ppf(0.8) - a) / b) ** 2, [0.5, 0.025, 0.975]))
