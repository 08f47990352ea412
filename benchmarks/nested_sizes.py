"""How often the likelihood-ratio tests between families reject a true null at 5%.

python benchmarks/nested_sizes.py [--samples 400] [--n 250 1000]
"""

import argparse

import numpy as np

from mcstudy.estimators import fit, likelihood_ratio
from mcstudy.laws import GH, NIG, NTS, SkewT, StudentT

PAIRS = [
    (NIG(alpha=1, beta=-0.2, delta=1, mu=0), NTS),
    (NIG(alpha=1, beta=-0.2, delta=1, mu=0), GH),
    (StudentT(nu=5, mu=0, sigma=1), SkewT),
    (StudentT(nu=2.5, mu=0, sigma=1), SkewT),
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=400)
    parser.add_argument("--n", type=int, nargs="+", default=[250, 1000])
    options = parser.parse_args()
    for law, general in PAIRS:
        for n in options.n:
            pvalues = []
            for seed in range(options.samples):
                x = law.rvs(n, rng=seed)
                try:
                    pvalues.append(likelihood_ratio(fit(x, type(law)), fit(x, general)).pvalue)
                except ValueError:  # counted below
                    continue
            size, refused = np.mean(np.array(pvalues) <= 0.05), options.samples - len(pvalues)
            print(
                f"{law} in {general.__name__}, n = {n}: {size:.1%}; {refused} refused", flush=True
            )


if __name__ == "__main__":
    main()
