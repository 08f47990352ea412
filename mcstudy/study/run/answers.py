"""Whatever an estimator returns, as an `Estimate` whose every part maps names to numbers.

The results of statsmodels and SciPy are known by their attributes, so neither is imported.
"""

from __future__ import annotations

import warnings
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from mcstudy.protocols import Estimate, Status
from mcstudy.study.design import Rules
from mcstudy.study.errors import some
from mcstudy.study.naming import flattened, is_labelled, vector_of

_UNNAMED = "test"  # what a SciPy result tests, if the study does not tell
_PARTS = {
    "stderr": "the standard error",
    "lower": "the lower end",
    "upper": "the upper end",
    "pvalue": "the p-value",
    "df": "df",
}


class TestsOfZero(Estimate):
    """Its p-values are for the null value 0, whichever the study has."""


def as_estimate(answer: Any, rules: Rules, truth: Mapping[str, float]) -> Estimate:
    if type(answer) is not dict and not isinstance(answer, Estimate):
        answer = rules.convert(answer)
        if is_statsmodels(answer) and np.ndim(getattr(answer, "params", 0)) == 1:
            return _of_a_model(answer, truth, rules.tested)
        if not (isinstance(answer, Estimate) or is_labelled(answer)) and hasattr(answer, "pvalue"):
            if hasattr(answer, "intercept_stderr"):
                return _of_a_line(answer)
            return _of_a_test(answer, truth, rules.tested)
    if not isinstance(answer, Estimate):
        if rules.scores:
            answer = _estimates_among(answer, truth)
        elif not is_labelled(answer):
            raise TypeError(
                "an estimator must return {name: value}, a Series, an Estimate, a Fit, a result of "
                "statsmodels with one vector of `params`, or a SciPy test's with a `pvalue`, not "
                f"{type(answer).__name__}. Any other object needs the study's `scores`"
            )
        return Estimate(flattened(answer, "the estimate", scalars=truth))
    parts = {"params": flattened(answer.params, "the estimate", scalars=truth)}
    if not is_labelled(answer.pvalue) and np.ndim(answer.pvalue) == 0 and len(parts["params"]) != 1:
        raise TypeError("a p-value needs the name of what it tests: pvalue={name: p}")
    for part, what in _PARTS.items():
        if not (type(given := getattr(answer, part)) is dict and not given):
            parts[part] = {} if given is None else flattened(given, what, answer.params, truth)
    return replace(answer, **parts, extra=flattened(answer.extra, "the extra output"))  # type: ignore[arg-type]


def _estimates_among(answer: Any, truth: Collection[str]) -> Mapping[str, Any]:
    """What has a true value, or without any, a dict's single numbers. The rest is for scores."""
    if not is_labelled(answer):
        return {}
    if not truth:
        items = answer.items() if isinstance(answer, Mapping) else ()
        return {name: x for name, x in items if isinstance(name, str) and isinstance(x, Real)}
    known = {*truth, *map(vector_of, truth)}
    return {name: x for name, x in answer.items() if str(name) in known}


def is_statsmodels(result: Any) -> bool:
    return any(cls.__module__.startswith("statsmodels.") for cls in type(result).__mro__)


def _of_a_model(result: Any, truth: Collection[str], tested: Collection[str]) -> Estimate:
    """A fitted model of statsmodels. Its `df` gives the intervals of its `conf_int`."""
    labels = getattr(result.params, "index", None)
    if labels is None:
        labels = getattr(result.model.data, "param_names", ())
    if len(labels) != len(result.params):
        labels = range(len(result.params))
    terms, fixed = list(map(str, labels)), getattr(result, "k_fe", len(labels))
    names = _matched(terms[:fixed], truth, is_labelled(result.params))

    def part(attribute: str) -> dict[str, float]:
        with suppress(AttributeError, NotImplementedError):  # a penalised fit has no errors
            values = np.asarray(getattr(result, attribute), float)[:fixed].tolist()
            return dict(zip(names, values, strict=True))
        return {}

    # A mixed model's `params` end with its variances over the residual one. The errors that it
    # gives are those of the ratios, so they are left out.
    ratios = zip(terms[fixed:], np.asarray(result.params, float)[fixed:], strict=True)
    variances = {name: float(ratio * result.scale) for name, ratio in ratios}

    df = {}
    if getattr(result, "use_t", False):
        df = dict.fromkeys(names, float(getattr(result, "df_resid_inference", result.df_resid)))
    search = getattr(result, "mle_retvals", None) or {}
    converged = search.get("converged", getattr(result, "converged", True))
    return TestsOfZero(
        part("params") | variances,
        part("bse"),
        status=Status.OK if converged else Status.NOT_CONVERGED,
        message="" if converged else "statsmodels says that the fit did not converge",
        df=df,
        pvalue={k: p for k, p in part("pvalues").items() if k in truth or k in tested or not truth},
    )


def _matched(terms: list[str], truth: Collection[str], named: bool) -> list[str]:
    """The terms under the names of their true values: their own, or those of one true vector."""
    if not truth or any(term in truth for term in terms):
        return terms
    vectors: dict[str, list[str]] = {}
    for name in truth:
        if name.endswith("]"):
            vectors.setdefault(vector_of(name), []).append(name)
    by_label = [v for v in vectors if any(f"{v}[{term}]" in truth for term in terms)]
    if len(by_label) == 1:
        return [f"{by_label[0]}[{term}]" for term in terms]
    by_place = [x for v, x in vectors.items() if x == [f"{v}[{k}]" for k in range(len(terms))]]
    if len(by_place) != 1:
        return terms
    if named:  # an intercept may stand where a term was left out
        warnings.warn(
            f"the terms {some(terms)} are taken for {some(by_place[0])}, in that order. To be "
            "sure, give the true values the terms' names.",
            stacklevel=1,
        )
    return by_place[0]


def _of_a_line(result: Any) -> Estimate:
    """SciPy's `linregress`. It does not give n, but t² = df r² / (1 - r²) tells the df."""
    with np.errstate(all="ignore"):
        t, r = np.divide(result.slope, result.stderr), result.rvalue
        df = float(np.rint(t**2 * (1 - r**2) / r**2))
    return TestsOfZero(
        {"slope": result.slope, "intercept": result.intercept},
        {"slope": result.stderr, "intercept": result.intercept_stderr},
        df=dict.fromkeys(("slope", "intercept"), df) if df > 0 else {},
        pvalue={"slope": result.pvalue},
    )


def _of_a_test(result: Any, truth: Collection[str], tested: Collection[str]) -> Estimate:
    """It tests the study's true values, or else those with a null value, if it has a p for each."""
    pvalues = np.asarray(result.pvalue, float)
    tests = flattened({_UNNAMED: pvalues}, "the p-value")
    for names in (truth, tested):
        if len(names) == pvalues.size and len(set(map(vector_of, names))) == 1:
            tests = dict(zip(names, tests.values(), strict=True))
            break
    statistic = np.asarray(getattr(result, "statistic", ()), float)
    extra = {"statistic": statistic.item()} if statistic.size == 1 else {}
    return Estimate(pvalue=tests, extra=extra)
