"""What GTS and its restrictions share: X = mu + Y₊ − Y₋, with both sides centred."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Self

from mcstudy._validation import check
from mcstudy.laws._core.chart import Values
from mcstudy.laws._core.domains import BELOW_TWO, POSITIVE, REAL
from mcstudy.laws._core.drawing import Samplers
from mcstudy.laws._core.sides import centred, side_term
from mcstudy.laws._core.two_sided_chart import TwoSidedChart
from mcstudy.laws.base import Law, SubFamilies
from mcstudy.numerics.exponent import Exponent
from mcstudy.sampling.baeumer_meerschaert import baeumer_meerschaert
from mcstudy.sampling.double_rejection import double_rejection
from mcstudy.sampling.rejection import rejection
from mcstudy.sampling.ridout import ridout_side
from mcstudy.sampling.sampler import NotApplicable, Sampler, Side


@dataclass(frozen=True, kw_only=True)
class TwoSided(Law):
    """A family names each side's alpha and delta: one name ties them, no alphas sets them to 0."""

    _chart: ClassVar[TwoSidedChart]
    _restrictions: ClassVar[tuple[type["TwoSided"], ...]] = ()

    def __init_subclass__(
        cls, alphas: tuple[str, str] | None = None, deltas: tuple[str, str] | None = None
    ) -> None:
        super().__init_subclass__()
        if deltas is not None:
            cls._chart = TwoSidedChart(alphas, deltas)
            positive = dict.fromkeys([*deltas, "lam_plus", "lam_minus"], POSITIVE)
            cls.domains = {**dict.fromkeys(alphas or (), BELOW_TWO), **positive, "mu": REAL}

    @classmethod
    def _sub_families(cls, fixed: Collection[str]) -> SubFamilies:
        usable = [family for family in cls._restrictions if set(fixed) <= family.domains.keys()]
        return {family: partial(cls._from_restriction, family) for family in usable}

    @classmethod
    def _from_restriction(cls, family: type["TwoSided"], params: Values) -> Values:
        upper, lower = family._sides(params)
        alphas = dict(zip(cls._chart.alphas or (), (upper.alpha, lower.alpha), strict=False))
        deltas = dict(zip(cls._chart.deltas, (upper.delta, lower.delta), strict=True))
        return alphas | deltas | {name: params[name] for name in ("lam_plus", "lam_minus", "mu")}

    @classmethod
    def _sides(cls, params: Values) -> tuple[Side, Side]:
        alphas, deltas = cls._chart.indices(params), cls._chart.deltas
        return (
            Side(alphas[0], params[deltas[0]], params["lam_plus"]),
            Side(alphas[1], params[deltas[1]], params["lam_minus"]),
        )

    @classmethod
    def _exponent(cls, params: Values) -> Exponent:
        upper, lower = cls._sides(params)
        terms = [side_term(*upper), side_term(*lower, sign=-1.0)]
        return Exponent(params["mu"], params["mu"] - terms[0].mean() - terms[1].mean(), terms)

    def _affine(self, a: float, b: float) -> Self:
        sides = [
            Side(alpha, delta * abs(a) ** alpha, lam / abs(a))
            for alpha, delta, lam in self._sides(self.params)
        ]
        upper, lower = sides if a > 0 else sides[::-1]
        alphas = dict(zip(self._chart.alphas or (), (upper.alpha, lower.alpha), strict=False))
        deltas = dict(zip(self._chart.deltas, (upper.delta, lower.delta), strict=True))
        rest = {"lam_plus": upper.lam, "lam_minus": lower.lam, "mu": a * self.params["mu"] + b}
        return replace(self, **alphas, **deltas, **rest)

    def entropy(self) -> float:
        """The differential entropy −E[logpdf(X)], in nats."""
        # Taken with the drift at 0, where floating point resolves a pole.
        if max(self._chart.indices(self.params)) >= 1:
            return super().entropy()
        return Law.entropy(self - self._exponent(self.params).drift)

    def _difference(self, sampler: Callable[[Side], Sampler]) -> Sampler:
        upper, lower = map(sampler, self._sides(self.params))
        mu = self.params["mu"]
        return lambda size, rng: mu + upper(size, rng) - lower(size, rng)

    def _baeumer_meerschaert(
        self, tolerance: float = 1e-6, c: float | None = None, pieces: int | None = None
    ) -> Sampler:
        if max(self._chart.indices(self.params)) < 1:
            raise NotApplicable("it needs alpha > 1")
        check.probability("tolerance", tolerance)

        def sampler(side: Side) -> Sampler:
            if side.alpha < 1:
                return centred(double_rejection, side)
            return baeumer_meerschaert(side, tolerance=tolerance / 2, c=c, pieces=pieces)

        return self._difference(sampler)

    def _samplers(self) -> Samplers:
        return {
            **super()._samplers(),
            "rejection": lambda: self._difference(partial(centred, rejection)),
            "double_rejection": lambda: self._difference(partial(centred, double_rejection)),
            "ridout": lambda: self._difference(partial(centred, ridout_side)),
            "baeumer_meerschaert": self._baeumer_meerschaert,
        }
