defaults:
  - _self_
  - model: null
  - estimator: []
  - cluster: local

description: ""

model: {}
scenarios: {}  # name -> changes to the model, or a model of its own
grid: {}  # parameter -> values; every combination is a scenario
exclude: null  # combinations to leave out, such as [{alpha: 0.3, lam: 1}]
estimator: {}
variants: {}  # estimator -> option -> levels; every combination is an estimator
shared: {}  # name -> the `_target_` of a step that estimators ask for by that name
scores: {}  # name -> the `_target_` of a function of an estimator's answer and the Draw

n: 1000  # or a list
replications: 1000
part: null  # such as 3/10: a share of the fits, for `mcstudy merge` to join
seed: 1

fixed: {}  # parameter -> the value at which the methods hold it
start: data  # or truth
start_offset: 0.0

estimands: null  # such as [quantile_0.01, variance], or name -> a `_target_`
family: null  # the family to fit, if not the model's: a name, or {_target_: module.Family}
convention: massing  # or nzokem, fallahgoul, bhootna
level: 0.95  # of intervals; a test rejects at or below 1 - level
"null": {}  # parameter -> the value that an interval must exclude to reject
intervals: wald  # or transformed, profile, bootstrap
bootstrap_replications: 199

timeout: null  # seconds for one fit
count: finite  # or converged, common
precision: {}  # measure -> Monte Carlo error; `replications` is then the maximum
measures: {}  # name -> the `_target_` of your own measure, and its options
rank_by: null  # the verdict's criterion: a measure or an extra output; -NAME if more is better
quantiles: null  # those of the estimates and extra outputs to show, such as [0.95, 0.99]
show: []  # the measures in the printed table, if not the usual ones

output: null  # results/<experiment>.zarr
overwrite: false
redo: []  # estimators, scenarios, or the statuses error, timeout and crashed
keep: []  # estimators or scenarios whose code was edited harmlessly
