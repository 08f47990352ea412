"""The methods by name, and `fit`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mcstudy.estimators._core.method import Method, checked_values
from mcstudy.estimators.methods import DEFAULTS
from mcstudy.estimators.result import Fit

METHODS = tuple(DEFAULTS)
_SEED = np.random.SeedSequence(0)  # made once, as that is most of the cost of a generator


def method(name: str | Method, /, **options: Any) -> Method:
    """An estimation method by name, with its options checked and the defaults filled in.

    `help(method("cgmm"))` gives a method's formula, options and source.

    Parameters
    ----------
    name : str or Method
        One of `METHODS`, or a method whose options are to be changed.
    **options
        The method's own; and `family`, which it then fits in a study, whatever the model.

    Returns
    -------
    Method

    Raises
    ------
    ValueError
        For an unknown name or option, or a value out of range.

    Examples
    --------
    >>> from mcstudy.estimators import method
    >>> method("msq_foq", paths=10).options
    {'limit_jumps': True, 'paths': 10, 'levels': None}
    """
    if not (isinstance(name, Method) or (isinstance(name, str) and name in DEFAULTS)):
        raise ValueError(f"unknown method {name!r}; there are: {', '.join(METHODS)}")
    chosen = name if isinstance(name, Method) else DEFAULTS[name]
    if not options:
        return chosen
    family = chosen.own_family
    if "family" not in chosen.options:
        family = options.pop("family", family)
    if unknown := [option for option in options if option not in chosen.options]:
        raise ValueError(
            f"{chosen.name} has no option {unknown[0]!r}; it takes: {', '.join(chosen.options)}"
        )
    if not options and family is chosen.own_family:
        return chosen
    try:
        changed = replace(chosen, **options)
    except ValueError as error:
        raise ValueError(f"{chosen.name}: {error}") from None
    if family is not None:
        object.__setattr__(changed, "own_family", family)
    return changed


_resolve = method


def _family(given: Any) -> Any:
    """A SciPy distribution as a family; anything else as it is."""
    if not any(kind.__module__.startswith("scipy.stats") for kind in type(given).__mro__):
        return given
    from mcstudy.laws.scipy_family import from_scipy  # scipy.stats is slow to import

    try:
        return from_scipy(given)
    except TypeError as error:
        raise ValueError(str(error)) from None


def fit(
    x: Any,
    family: Any,
    method: str | Method = "mle",
    *,
    fixed: Mapping[str, float] | None = None,
    start: Mapping[str, float] | None = None,
    rng: Any = None,
    **options: Any,
) -> Fit:
    """Estimate the parameters of a family of laws, or of a process, from a sample.

    By default this is maximum likelihood. With f the family's density::

        θ̂ maximises Σ log f(x[i]; θ)

    Parameters
    ----------
    x : array_like
        Finite values in the family's support, not all equal. For a process, oldest first.
    family : type
        A class such as `CTS` or `TemperedAR1`, or a SciPy distribution.
    method : str or Method
        `help(mcstudy.estimators.method(name))` gives each one's formula, options and source.

        - "mle": maximum likelihood; for a process, given its first value.
        - "pmle", "bayes": the posterior's mode or medians, under a weak prior.
        - "gmm", "cgmm": the generalised method of moments on the characteristic function, at a
          few frequencies or on a continuum.
        - "gmc3" to "gmc8": the generalised method of cumulants.
        - "msq_soq", "msq_foq": the method of simulated quantiles.
        - "cls_moments", "tail_index": for processes.
        - "gmm_published", "cgmm_published", "cls_moments_published": with the papers' settings.
    fixed : mapping, optional
        Name -> value, of parameters to hold.
    start : mapping, optional
        Name -> value, in place of some or all of the starting values taken from the data.
    rng : int or numpy.random.Generator, optional
        For methods that simulate. By default the seed 0, so that a fit can be repeated.
    **options
        The method's own.

    Returns
    -------
    Fit
        Look at its `status`: a search that does not converge raises no error.

    Raises
    ------
    ValueError
        If the sample, the family or an option does not suit the method.

    Warns
    -----
    TiesWarning
        If many values are equal.

    References
    ----------
    Massing (2023), "Parametric estimation of tempered stable laws".

    Examples
    --------
    >>> import mcstudy
    >>> from mcstudy.laws import TSS
    >>> x = TSS(alpha=0.5, delta=1, lam=1).rvs(2000, rng=1)
    >>> fit = mcstudy.fit(x, TSS)
    >>> print(fit.status, {name: round(value, 2) for name, value in fit.params.items()})
    ok {'alpha': 0.52, 'delta': 0.95, 'lam': 0.97}
    >>> [round(end, 2) for end in fit.conf_int(0.95)["alpha"]]
    [0.47, 0.57]
    """
    chosen, family = _resolve(method, **options), _family(family)
    chosen.check(family, fixed)
    if (own := _family(chosen.own_family)) not in (None, family):
        own = getattr(own, "__name__", repr(own))
        raise ValueError(f"this {chosen.name} has its own family, {own}, not {family.__name__}")
    fixed, start = checked_values(family, fixed, "fixed"), checked_values(family, start, "start")
    return Fit(chosen, chosen.estimate(x, family, fixed, start, _SEED if rng is None else rng))
