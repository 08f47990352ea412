"""How each paper writes each family. Written with `numerics.formula`, to be differentiated."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

from mcstudy.laws._core.chart import Values
from mcstudy.laws._core.domains import BELOW_TWO, POSITIVE, Interval
from mcstudy.laws._core.sides import side_term
from mcstudy.numerics.formula import Scalar, exp, exprel, log, log_gamma, sqrt


class Translation:
    """A change of names. Subclasses also change values."""

    defaults: ClassVar[Mapping[str, float]] = {}
    own_domains: ClassVar[Mapping[str, Interval]] = {}

    def __init__(self, names: Mapping[str, str]) -> None:
        """`names` maps the paper's names, in its order, to the nearest of ours."""
        self.names = names

    def domains(self, family: Any) -> dict[str, Interval]:
        return {
            theirs: self.own_domains.get(theirs, family.domains[ours])
            for theirs, ours in self.names.items()
        }

    def to_paper(self, ours: Values) -> Values:
        return {theirs: ours[name] for theirs, name in self.names.items()}

    def from_paper(self, theirs: Values) -> Values:
        return {ours: theirs[name] for name, ours in self.names.items()}

    def check_ours(self, ours: Values) -> None:
        """Raise ValueError where the paper cannot write this model."""

    def check_theirs(self, theirs: Values) -> None:
        """Raise ValueError where parameters, each within its range, give no model."""


class Drift(Translation):
    """Nzokem: mu is the mean less Σ± ±delta·Γ(1−alpha)·lam^(alpha−1)."""

    @staticmethod
    def _jumps(ours: Values) -> Scalar:
        if "delta" in ours:  # the sides' poles at alpha = 1 cancel
            alpha, ratio = ours.get("alpha", 0.0), log(ours["lam_plus"] / ours["lam_minus"])
            size = exp(log_gamma(2 - alpha) + (alpha - 1) * log(ours["lam_minus"]))
            return -ours["delta"] * size * ratio * exprel((alpha - 1) * ratio)
        upper, lower = (
            side_term(
                ours.get(f"alpha_{side}", ours.get("alpha", 0.0)),
                ours[f"delta_{side}"],
                ours[f"lam_{side}"],
            ).mean()
            for side in ("plus", "minus")
        )
        return upper - lower

    def to_paper(self, ours: Values) -> Values:
        return {**super().to_paper(ours), "mu": ours["mu"] - self._jumps(ours)}

    def from_paper(self, theirs: Values) -> Values:
        ours = super().from_paper(theirs)
        return {**ours, "mu": theirs["mu"] + self._jumps(ours)}

    def check_ours(self, ours: Values) -> None:
        if "delta" not in ours and any(v == 1 for k, v in ours.items() if k.startswith("alpha")):
            raise ValueError("the convention 'nzokem' has no drift at a stability index of 1")

    def check_theirs(self, theirs: Values) -> None:
        self.check_ours(super().from_paper(theirs))


class NormalMixture(Translation):
    """Fallahgoul's NTS: the index and the tempering of the law itself, and mu the mean."""

    own_domains: ClassVar = {"alpha": BELOW_TWO}

    @staticmethod
    def _shift(ours: Values) -> Scalar:
        return ours["beta"] * side_term(ours["alpha"], ours["delta"], ours["lam"]).mean()

    def to_paper(self, ours: Values) -> Values:
        return {
            "alpha": 2 * ours["alpha"],
            "C": ours["delta"] / math.sqrt(math.pi / 2),
            "lambda": sqrt(2 * ours["lam"] + ours["beta"] * ours["beta"]),
            "beta": ours["beta"],
            "mu": ours["mu"] + self._shift(ours),
        }

    def from_paper(self, theirs: Values) -> Values:
        rate, beta = theirs["lambda"], theirs["beta"]
        ours = {
            "alpha": theirs["alpha"] / 2,
            "beta": beta,
            "delta": theirs["C"] * math.sqrt(math.pi / 2),
            "lam": (rate - beta) * (rate + beta) / 2,
        }
        return {**ours, "mu": theirs["mu"] - self._shift(ours)}

    def check_theirs(self, theirs: Values) -> None:
        if not abs(theirs["beta"]) < theirs["lambda"]:
            raise ValueError("the convention 'fallahgoul' needs |beta| < lambda")


class UnitScale(Translation):
    """Bhootna: X/scale has delta = beta/Γ(1−beta) and the tempering rate lambda."""

    defaults: ClassVar = {"scale": 1.0}
    own_domains: ClassVar = {"beta": Interval(0, 1), "scale": POSITIVE}

    def to_paper(self, ours: Values) -> Values:
        alpha = ours["alpha"]
        scale = exp((log(ours["delta"] / alpha) + log_gamma(1 - alpha)) / alpha)
        return {**super().to_paper(ours), "lambda": ours["lam"] * scale, "scale": scale}

    def from_paper(self, theirs: Values) -> Values:
        beta, scale = theirs["beta"], theirs["scale"]
        delta = beta * exp(beta * log(scale) - log_gamma(1 - beta))
        return {**super().from_paper(theirs), "delta": delta, "lam": theirs["lambda"] / scale}

    def check_ours(self, ours: Values) -> None:
        if ours["alpha"] == 0:
            raise ValueError("the convention 'bhootna' needs alpha > 0")


def _both(theirs: str, ours: str) -> dict[str, str]:
    return {f"{theirs}_{side}": f"{ours}_{side}" for side in ("plus", "minus")}


_MU, _RATES = {"mu": "mu"}, _both("lambda", "lam")
_AUTOREGRESSION = UnitScale({"rho": "rho", "lambda": "lam", "beta": "alpha", "scale": "delta"})

PAPERS: dict[str, dict[str, Translation]] = {
    "nzokem": {
        "GTS": Drift(_MU | _both("beta", "alpha") | _both("alpha", "delta") | _RATES),
        "CTS": Drift(_MU | {"beta": "alpha"} | _both("alpha", "delta") | _RATES),
        "CGMY": Drift(_MU | {"beta": "alpha", "alpha": "delta"} | _RATES),
        "BilateralGamma": Drift(_MU | _both("alpha", "delta") | _RATES),
        "VarianceGamma": Drift(_MU | {"alpha": "delta"} | _RATES),
    },
    "fallahgoul": {
        "GTS": Translation(_both("alpha", "alpha") | _both("C", "delta") | _RATES | _MU),
        "CTS": Translation({"alpha": "alpha"} | _both("C", "delta") | _RATES | _MU),
        "CGMY": Translation({"alpha": "alpha", "C": "delta"} | _RATES | _MU),
        "NTS": NormalMixture(
            {"alpha": "alpha", "C": "delta", "lambda": "lam", "beta": "beta"} | _MU
        ),
    },
    "bhootna": {
        "TSS": UnitScale({"beta": "alpha", "lambda": "lam", "scale": "delta"}),
        "TARInnovation": _AUTOREGRESSION,
        "TAR1": _AUTOREGRESSION,
        "TemperedAR1": _AUTOREGRESSION,
    },
}
