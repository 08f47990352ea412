"""The public `Study`, and the replay of one of its replications."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import cached_property, partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from threadpoolctl import threadpool_limits

from mcstudy.api import arguments, grids, methods, models, restoring
from mcstudy.api.recipe import Recipe
from mcstudy.protocols import Draw, Estimate
from mcstudy.specification import Analysis, Fitting, Specification, StoreConfig
from mcstudy.study import limits
from mcstudy.study.design import Design
from mcstudy.study.errors import StudyError, check, unknown
from mcstudy.study.fingerprint.records import keeps_state, running
from mcstudy.study.run.backends import Connect
from mcstudy.study.run.batch import make_draw
from mcstudy.study.run.outcome import Caller, Shared
from mcstudy.study.seeds import Streams
from mcstudy.study.store.record import users_code

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from distributed import Client

    from mcstudy.study.store.views import StoreReader

_LOAD_BYTES = 200e6  # larger results stay on disk until they are used


class Study:
    """A Monte Carlo study: every estimator on the same samples of every scenario and n.

    Making one checks the settings and fits nothing. `run` does the work.

    Parameters
    ----------
    scenarios : mapping
        Name -> model, written out or made by `grid`. A model is a function of `n` and `rng` that
        returns a sample or a `Draw`, a frozen SciPy law, one of `mcstudy.laws`, or anything with
        `params` and `rvs(size, rng=...)`.
    n : int, list of int or mapping
        The sample size, 1 or more, or several; or scenario -> its own.
    estimators : mapping or list of str
        Name -> estimator. An estimator is a function of the sample that returns `{name: value}` or
        an `Estimate`; or a *named method*, such as `"mle"` or a `mcstudy.estimators.method(...)`.
        A list of methods' names also does. `variants` spans an estimator's options.
    replications : int
        The number of samples for each scenario and n, 1 or more.
    seed : int, default 1
        0 or more. A sample depends on this, its scenario's name, n and its index alone.
    fixed : mapping, optional
        Parameter -> the value at which the named methods hold it.
    start : {"data", "truth"}, default "data"
        With "truth", the named methods start at the true values, and the tables say so.
    start_offset : float or mapping, default 0
        Added to that start: one number for all parameters, or name -> number.
    estimands : list or mapping, optional
        Functions of the law to estimate beside the parameters: names such as `"quantile_0.01"` and
        `"variance"`, or name -> function.
    family : type or str, optional
        The family that the named methods fit, if not the one drawn from. Then only the estimands
        are compared, by default the mean, the variance and the 1% quantile.
    convention : {"massing", "nzokem", "fallahgoul", "bhootna"}, default "massing"
        Report the parameters as this paper prints them.
    intervals : {"wald", "transformed", "profile", "bootstrap"}, default "wald"
        Those of the named methods. "transformed" is Wald's on the log or logit scale, and "profile"
        is for the parameters of `mle`. Under "wald", a method that has intervals of its own, as
        `pmle` and `bayes` do, keeps them.
    bootstrap_replications : int, default 199
        Refits for each bootstrap interval, 39 or more.
    count : {"finite", "converged", "common"}, default "finite"
        The fits that the measures rest on: every finite estimate, the converged ones, or the
        replications in which all estimators converged.
    precision : mapping, optional
        A measure, `"measure.parameter"`, a score or an extra output -> the largest Monte Carlo
        error allowed, above 0. The run stops once all are met, and `replications` is the maximum.
    level : float, default 0.95
        The level of the intervals, in (0, 1). A test rejects at a p-value of 1 - level or less.
    null : mapping, optional
        Parameter -> the value that it has under the null hypothesis, and that its interval must
        exclude to reject; by default 0. A `Draw` can state any other null.
    measures : mapping, optional
        Name -> a measure of your own: a function of the Dataset of the fits that count, which
        reduces it along `replication`. Its `truth` is each replication's own.
    rank_by : str, optional
        The verdict's criterion: a measure, a score or an extra output, as `by` in `rank`.
    scores : mapping, optional
        Name -> a function of what an estimator returned, which may then be any object, and of the
        `Draw`. It gives a number, name -> number, or None, and is stored as an extra output.
    shared : mapping, optional
        Name -> a function of the sample. It is computed once for each sample, for all estimators
        that have a parameter of that name. Each of them is charged its time and its failure.
    quantiles : list of float, optional
        The probabilities of the quantiles to report, of every estimate and extra output. They are
        returned as `ds["quantile_0.95"]` and `ds["extra_quantile_0.95"]`. Without them, the table
        of a study that has no truth shows those at 0.05, 0.5 and 0.95.

    Raises
    ------
    StudyError
        If a setting is impossible.

    See Also
    --------
    summarize : The measures and their formulas.

    References
    ----------
    Morris, White and Crowther (2019), "Using simulation studies to evaluate statistical methods".

    Examples
    --------
    The variance with the divisor n has the bias -1/n, here -0.1. The study finds it to within its
    Monte Carlo error.

    >>> import mcstudy
    >>> from scipy import stats
    >>> study = mcstudy.Study(
    ...     scenarios={"normal": stats.norm()},
    ...     n=10,
    ...     estimators={"plain": lambda x: {"variance": x.var()}},
    ...     replications=400,
    ... )
    >>> ds = study.run(cluster="serial", progress=False)
    >>> found = ds.sel(parameter="variance")
    >>> print(f"{found.bias.item():.2f} ± {found.bias_mcse.item():.2f}")
    -0.09 ± 0.02
    """

    _origin: Mapping[str, Any] | None = None  # the command line's config, kept in the store
    _last_run: Design | None = None  # with the samplers of the store that it was run on

    def __init__(
        self,
        *,
        scenarios: Mapping[str, Any],
        n: int | Iterable[int] | Mapping[str, int | Iterable[int]],
        estimators: Mapping[str, Any] | Iterable[str],
        replications: int,
        seed: int = 1,
        fixed: Mapping[str, float] | None = None,
        start: str = "data",
        start_offset: float | Mapping[str, float] = 0.0,
        estimands: Mapping[str, Any] | Iterable[Any] = (),
        family: type | str | None = None,
        convention: str = "massing",
        intervals: str = "wald",
        bootstrap_replications: int = 199,
        count: str = "finite",
        precision: Mapping[str, float] | None = None,
        level: float = 0.95,
        null: Mapping[str, Any] | None = None,
        measures: Mapping[str, Callable[[xr.Dataset], xr.DataArray]] | None = None,
        rank_by: str | None = None,
        scores: Mapping[str, Callable[[Any, Draw], Any]] | None = None,
        shared: Mapping[str, Callable[..., Any]] | None = None,
        quantiles: Sequence[float] | None = None,
    ) -> None:
        settings = {name: x for name, x in locals().items() if name not in ("self", "n")}
        count = arguments.count(count)
        replications = check.whole("replications", replications, 1)
        seed = check.whole("seed", seed, 0)
        given = arguments.named("scenarios", scenarios)
        planned = arguments.planned_sizes(n, given)
        given = {name: model for name, model in given.items() if planned[name]}
        factors = {str(name): grids.levels_of(name) for name in given}
        scenarios = {str(name): models.as_model(name, model) for name, model in given.items()}
        sizes = tuple(dict.fromkeys(size for group in planned.values() for size in group))
        truths = {name: models.true_values(name, x.params) for name, x in scenarios.items()}
        labelled = arguments.specs(estimators)
        specs = {str(name): spec for name, spec in labelled.items()}
        variants = {str(k): k.variant for k in labelled if isinstance(k, grids.VariantName)}
        scores = arguments.functions("score", scores, "an estimator's answer and the Draw")
        shared = arguments.shared(shared)
        null, measures = arguments.null_values(null), arguments.measures(measures)
        level = check.probability("level", level)
        fitting = Fitting(
            fixed={} if fixed is None else cast(Any, fixed),  # the recipe checks it
            estimands=estimands,
            family=family,
            convention=convention,
            intervals=intervals,
            bootstrap_replications=bootstrap_replications,
            start=start,
            start_offset=start_offset,
        )
        recipe = Recipe(fitting, scenarios, truths, specs, level, tested=tuple(null))
        width = recipe.width + len(scores)
        limits.check_size(len(scenarios), len(sizes), len(specs), width, replications)
        made = {}
        for name, model in scenarios.items():
            one = recipe.scenario(name, model, planned[name], factors[name])
            made[name] = replace(one, shared=shared, rules=replace(one.rules, scores=scores))
        specification = Specification(
            seed=seed,
            level=level,
            scenarios={k: models.record(model, truths[k]) for k, model in scenarios.items()},
            estimators={
                k: methods.record(x, recipe.users_family, scores, shared) for k, x in specs.items()
            },
            fitting=recipe.fitting,
            analysis=Analysis(
                count=count, rank_by=rank_by, null=null, measures=measures, quantiles=quantiles
            ),
        )
        arguments.check_rank_by(specification.analysis, specification.estimators)
        self._design = Design(
            made, sizes, tuple(specs), replications, specification, variants=variants
        )
        # For `solve`, which makes this study again at other levels.
        settings |= {"scenarios": {str(k): x for k, x in given.items()}, "estimators": labelled}
        self._again, self._makers = partial(Study, **settings), grids.makers(given)
        if precision is not None:
            targets = arguments.precision(precision, self._design)
            self._design = replace(self._design, precision=targets)

    @classmethod
    def from_store(cls, path: str | os.PathLike[str]) -> Study:
        """Rebuild the study of all that a store holds.

        Parameters
        ----------
        path : str or path
            The store's folder.

        Returns
        -------
        Study

        Raises
        ------
        StudyError
            If it has a model, an estimator or an estimand of your own: a store does not hold code.
        """
        from mcstudy.study.store.contents import existing
        from mcstudy.study.store.folder import saved_by_xarray

        copied = saved_by_xarray(Path(path).expanduser())
        config = StoreConfig.read(copied) if copied else existing(path).config
        try:
            study = cls(**restoring.arguments(config))
            restoring.check(config, study._design.specification)
        except (TypeError, ValueError) as error:
            raise StudyError(f"cannot rebuild the study in {path}: {error}") from error
        return study

    def sample(self, replication: int, scenario: str | None = None, n: int | None = None) -> Any:
        """Draw a replication's sample again.

        Parameters
        ----------
        replication : int
            Its index, from 0.
        scenario : str, optional
            Needed if the study has several.
        n : int, optional
            Needed if the study has several.

        Returns
        -------
        object
            The sample, as the estimators get it.
        """
        with running(self._stateful):
            return drawn(self._last_run or self._design, replication, scenario, n)[0].data

    def replay(
        self,
        replication: int,
        estimator: str | None = None,
        scenario: str | None = None,
        n: int | None = None,
    ) -> dict[str, Estimate]:
        """Run a replication's fits again in this process, letting exceptions through to a debugger.

        Parameters
        ----------
        replication : int
            Its index, from 0.
        estimator : str, optional
            By default, all.
        scenario : str, optional
            Needed if the study has several.
        n : int, optional
            Needed if the study has several.

        Returns
        -------
        dict
            The estimator's name -> its `Estimate`.
        """
        with running(self._stateful):
            return replay(self._last_run or self._design, replication, estimator, scenario, n)

    @cached_property
    def _stateful(self) -> list[Any]:
        """Found once, so that a loop over samples does not describe all the code each time."""
        return list(filter(keeps_state, users_code(self._design.specification.record())))

    def __repr__(self) -> str:
        d = self._design
        return (
            f"Study(scenarios={list(d.scenarios)}, n={list(d.n)}, "
            f"estimators={list(d.estimators)}, replications={d.replications}, seed={d.seed})"
        )

    def run(
        self,
        output: str | os.PathLike[str] | None = None,
        *,
        cluster: str | Connect = "local",
        workers: int | None = None,
        client: Client | None = None,
        timeout: float | None = None,
        overwrite: bool = False,
        redo: str | Iterable[str] = (),
        keep: str | Iterable[str] = (),
        part: tuple[int, int] | None = None,
        progress: bool = True,
    ) -> xr.Dataset:
        """Compute the fits that the store lacks, and return this study's results and measures.

        So the same call resumes an interrupted study, and a larger study costs only its new fits.

        Parameters
        ----------
        output : str or path, optional
            The store's folder. Without one, nothing is kept on disk.
        cluster : {"local", "serial"} or callable, default "local"
            "local" starts worker processes; "serial" works in this process. Or one of
            `mcstudy.study.clusters`, or any function that returns a context manager giving a Dask
            client; it is called only if there is work to do.
        workers : int, optional
            The number of local workers, 1 or more. By default there is one, and then one for each
            core if the work that is left would repay their start.
        client : distributed.Client, optional
            A Dask client to use instead. It is left open.
        timeout : float, optional
            Seconds, above 0, after which a fit is stopped and gets the status `timeout`.
        overwrite : bool, default False
            Discard what the store holds.
        redo : str or list of str, optional
            Discard some fits and compute them again: all those of an estimator or a scenario, or
            those with the status "error", "timeout" or "crashed". Where a name has several
            meanings, write "scenario:NAME" or "status:error".
        keep : str or list of str, optional
            Estimators or scenarios whose code was edited harmlessly. Their fits stay if a larger
            recheck gives the stored results. The store and its reports record that.
        part : tuple of int, optional
            `(3, 10)` computes only the third of ten even shares of the fits, for `merge` to join.
            Unless it is given `workers` or a cluster, a part uses one process and no Dask.
        progress : bool, default True
            Show progress on standard error, or as a bar in a notebook.

        Returns
        -------
        xarray.Dataset
            The fits (`estimate`, `stderr`, `status`, ...) and the measures of `summarize`, along
            `scenario`, `n`, `estimator`, `parameter` and `replication`.

        Raises
        ------
        StudyError
            If the store holds fits that this study would not give, or an estimator fails on all its
            first samples.
        KeyboardInterrupt
            After Ctrl-C, SIGTERM, SIGHUP or SIGUSR1 (its `signum`), with finished fits saved.

        Examples
        --------
        >>> import mcstudy
        >>> from scipy import stats
        >>> study = mcstudy.Study(
        ...     scenarios={"base": stats.expon()},
        ...     n=[10, 40],
        ...     estimators={"average": lambda x: {"mean": x.mean()}},
        ...     replications=50,
        ... )
        >>> ds = study.run(cluster="serial", progress=False)
        >>> dict(ds.estimate.sel(parameter="mean").sizes)
        {'scenario': 1, 'n': 2, 'estimator': 1, 'replication': 50}
        """
        with tempfile.TemporaryDirectory() if output is None else nullcontext(output) as folder:
            ds = self._run(
                folder,
                cluster=cluster,
                workers=workers,
                client=client,
                timeout=timeout,
                overwrite=overwrite,
                redo=redo,
                keep=keep,
                part=part,
                progress=progress,
                kept=output is not None,
                for_xarray=True,
            ).dataset()
            if output is None:
                del ds.encoding["source"]
            size = ds.nbytes + 2 * ds["message"].size * limits.TEXT_BYTES
            return ds.load() if size < _LOAD_BYTES or output is None else ds

    def solve(
        self,
        factor: str,
        /,
        *,
        between: tuple[float, float],
        parameter: str | None = None,
        tolerance: float = 0.03,
        budget: int = 200_000,
        whole: bool | None = None,
        output: str | os.PathLike[str] | None = None,
        cluster: str | Connect = "local",
        workers: int | None = None,
        client: Client | None = None,
        timeout: float | None = None,
        overwrite: bool = False,
        progress: bool = True,
        **target: float,
    ) -> pd.DataFrame:
        """Find the n, or the level of a factor, at which a measure meets a target.

        The search chooses its own levels and replications, in rounds that close in on the answer.
        It follows from the study's seed, on any cluster.

        Parameters
        ----------
        factor : str
            "n", or a numeric factor of the study's `grid`.
        between : tuple of float
            The range to search. In it the measure should cross the target once, up or down.
        parameter : str, optional
            Needed if an estimator has the measure for several.
        tolerance : float, default 0.03
            A search ends once its interval is within this share of its answer.
        budget : int, default 200000
            The most replications for a row, 2200 or more.
        whole : bool, optional
            Whether the factor takes whole numbers only. By default it does if the model cannot
            draw a sample with a float for it.
        output : str or path, optional
            A folder in which each round keeps a store, so that the same call resumes.
        cluster, workers, client, timeout, overwrite, progress
            As in `run`.
        **target : float
            One, such as `rejection_rate=0.8`: a measure, a score, an extra output or a measure of
            your own.

        Returns
        -------
        pandas.DataFrame
            A row for each estimator and each combination of the other factors, which are its index.

            - `value`: where the measure crosses the target, or NaN. For n, or a whole factor, it is
              the first whole number from there on.
            - `low`, `high`: its 95% interval. An end is infinite if it may lie outside `between`.
            - `replications`, `failed`: the fits spent, and those that failed.
            - `note`: what is amiss, if anything. It is also logged as a warning.

        Raises
        ------
        StudyError
            If no row has an answer, as when the target lies outside the range.

        Examples
        --------
        The mean of n standard normal values has an RMSE of 0.1 at n = 100.

        >>> import mcstudy
        >>> study = mcstudy.Study(
        ...     scenarios={"normal": lambda n, rng: mcstudy.Draw(rng.normal(size=n), {"mu": 0})},
        ...     n=10,
        ...     estimators={"average": lambda x: {"mu": x.mean()}},
        ...     replications=100,
        ... )
        >>> found = study.solve(
        ...     "n", rmse=0.1, between=(5, 600), tolerance=0.1, cluster="serial", progress=False
        ... )
        >>> bool(found.low["average"] <= 100 <= found.high["average"])
        True
        """
        from mcstudy.api.solving import Solver

        solver = Solver(self._design, self._again, self._makers, factor, target, parameter)
        return solver.solve(
            between,
            whole,
            tolerance,
            budget,
            output,
            cluster=cluster,
            workers=workers,
            client=client,
            timeout=timeout,
            overwrite=overwrite,
            progress=progress,
        )

    def _run(
        self,
        output: Any,
        *,
        cluster: str | Connect = "local",
        workers: int | None = None,
        client: Client | None = None,
        timeout: float | None = None,
        overwrite: bool = False,
        redo: Any = (),
        keep: Any = (),
        part: Any = None,
        progress: bool = True,
        kept: bool = True,
        for_xarray: bool = False,
    ) -> StoreReader:
        """`run`, without the import of xarray unless it is `for_xarray`."""
        from mcstudy.study.run.driver import Options, run
        from mcstudy.study.store.conflicts import Redo

        on_demand = cluster == "local" and workers is None and client is None
        options = Options(
            connect=arguments.connect(cluster, workers, client),
            local=client is None and not callable(cluster),
            on_demand=on_demand,
            timeout=None if timeout is None else check.positive("timeout", timeout),
            overwrite=overwrite,
            redo=Redo.parse(redo, self._design, keep),
            show_progress=progress,
            kept=kept,
            meanwhile=partial(import_module, "xarray") if for_xarray and on_demand else None,
        )
        part = arguments.part(part, self._design)
        path, design = (
            arguments.folder(output),
            replace(self._design, origin=self._origin, part=part),
        )
        self._last_run = design if overwrite else restoring.with_samples_of(path, design)
        results = run(self._last_run, path, options)
        analysis = design.analysis
        if analysis.rank_by and results.measures["valid"].any():
            from mcstudy.analysis.criteria import check_known

            try:
                check_known(analysis.rank_by, results.labels("output"), list(analysis.measures))
            except StudyError as error:
                kept_fits = " Mend it and run again; no fit is lost or repeated." if kept else ""
                raise StudyError(f"{error}{kept_fits}") from None
        return results


# One replication in this process, where an estimator's exception reaches a debugger.


def drawn(
    design: Design, replication: int, scenario: str | None, n: int | None
) -> tuple[Draw, dict[str, float]]:
    """A replication's draw and true values."""
    replication, scenario, n = _locate(design, replication, scenario, n)
    with threadpool_limits(1):
        rng = Streams(design.seed, scenario, n)[replication]
        draw, truth, _ = make_draw(design.scenarios[scenario], n, rng)
    return draw, {**design.scenarios[scenario].truth, **truth}


def replay(
    design: Design, replication: int, estimator: str | None, scenario: str | None, n: int | None
) -> dict[str, Estimate]:
    replication, scenario, n = _locate(design, replication, scenario, n)
    estimators: Mapping[str, Any] = design.scenarios[scenario].estimators
    if estimator is not None:
        estimators = {estimator: estimators[_choose("estimator", estimator, estimators)]}
    design.scenarios[scenario].warm_up()
    (draw, truth), answers = drawn(design, replication, scenario, n), {}
    rules, shared = design.scenarios[scenario].rules, Shared(design.scenarios[scenario], n)
    shared.begin(draw.data, lambda step: Streams(design.seed, scenario, n, [step])[replication])
    with threadpool_limits(1):
        for name, function in estimators.items():
            rng = Streams(design.seed, scenario, n, name)[replication]
            answers[name] = Caller(function, shared).estimate(draw, rng, rules, truth)
    return answers


def _locate(design: Design, replication: int, scenario: Any, n: Any) -> tuple[int, str, int]:
    replication = check.whole("replication", replication, 0)
    if replication >= design.replications:
        raise StudyError(
            f"there is no replication {replication}: they run from 0 to {design.replications - 1}."
        )
    n = None if n is None else check.whole("n", n, 1)
    scenario = _choose("scenario", scenario, design.scenarios)
    return replication, scenario, _choose("n", n, design.sizes(scenario))


def _choose(kind: str, given: Any, choices: Collection[Any]) -> Any:
    if given is None and len(choices) > 1:
        raise StudyError(f"say which {kind}. Choose from: {', '.join(map(str, choices))}.")
    if given is None:
        return next(iter(choices))
    if given not in list(choices):
        raise unknown(kind, given, map(str, choices))
    return given
