"""Every family and method, under its name in configs and on the command line.

From this follow the packages' `FAMILIES` and `METHODS`, the config options `model=NAME` and
`estimator=NAME`, the API reference and the conformance cases. It names the classes and imports
none, because a study of the user's own models should not wait for Numba and SciPy to load.
"""


class Entry:
    """A class that its package exports, and the keywords with which to call it."""

    def __init__(self, class_name: str, /, **keywords: float | str) -> None:
        self.class_name, self.keywords = class_name, keywords


# Of `mcstudy.laws`, with the parameters that `model=NAME` gives, in the family's order.
LAWS = {
    "tss": Entry("TSS", alpha=0.5, delta=1, lam=1),
    "centred_tss": Entry("CentredTSS", alpha=1.3, delta=1, lam=0.5),
    "cts": Entry("CTS", alpha=1.5, delta_plus=1, delta_minus=1, lam_plus=1, lam_minus=1, mu=0),
    "cgmy": Entry("CGMY", alpha=0.6, delta=0.3, lam_plus=0.5, lam_minus=1, mu=0),
    "gts": Entry(
        "GTS",
        alpha_plus=0.33,
        alpha_minus=0.09,
        delta_plus=0.79,
        delta_minus=0.54,
        lam_plus=1.28,
        lam_minus=0.94,
        mu=0,
    ),
    "bilateral_gamma": Entry(
        "BilateralGamma", delta_plus=2, delta_minus=1.5, lam_plus=1.5, lam_minus=1, mu=0
    ),
    "variance_gamma": Entry("VarianceGamma", delta=2, lam_plus=1.5, lam_minus=1, mu=0),
    "nts": Entry("NTS", alpha=0.5, beta=0, delta=1, lam=1, mu=0),
    "tar_innovation": Entry("TARInnovation", rho=0.5, alpha=0.5, delta=1, lam=1),
    "stable": Entry("Stable", alpha=1.5, beta=0, sigma=1, mu=0),
    "normal": Entry("Normal", mu=0, sigma=1),
    "student_t": Entry("StudentT", nu=4, mu=0, sigma=1),
    "skew_t": Entry("SkewT", nu=5, lam=-0.2, mu=0, sigma=1),
    "nig": Entry("NIG", alpha=1, beta=-0.2, delta=1, mu=0),
    "gh": Entry("GH", lam=1, alpha=1.5, beta=-0.2, delta=1, mu=0),
    "mts": Entry("MTS", alpha=0.8, delta=1, lam_plus=1, lam_minus=1, mu=0),
    "kr": Entry(
        "KR", alpha=0.8, k_plus=1, k_minus=1, r_plus=1, r_minus=1, p_plus=2, p_minus=2, mu=0
    ),
    "rdts": Entry("RDTS", alpha=0.8, delta=1, lam_plus=1, lam_minus=1, mu=0),
}

# Of `mcstudy.processes`, likewise.
PROCESSES = {
    "tar1": Entry("TAR1", rho=0.8, alpha=0.5, delta=1, lam=1),
    "tempered_ar1": Entry("TemperedAR1", rho=0.8, alpha=0.5, delta=1, lam=1),
}

# Of `mcstudy.estimators.methods`, with the fields that the name settles.
METHODS = {
    "mle": Entry("MaximumLikelihood"),
    "pmle": Entry("PenalisedLikelihood"),
    "bayes": Entry("Bayes"),
    "cgmm": Entry("CGMM"),
    "cgmm_published": Entry("PublishedCGMM"),
    "gmm": Entry("GMM"),
    "gmm_published": Entry("PublishedGMM"),
    "msq_soq": Entry("SetOfQuantiles"),
    "msq_foq": Entry("FunctionsOfQuantiles"),
    "cls_moments": Entry("CLSMoments"),
    "cls_moments_published": Entry("CLSMoments", scale="paper"),
    "tail_index": Entry("TailIndex"),
    **{f"gmc{k}": Entry("GMC", moments=k) for k in range(3, 9)},
}
