"""From fits to measures to findings, as data. It knows no store, no law and no wording.

`reading.py` gives the fits of a store or a Dataset (`datasets.py`) as `series.py`. `measures.py`
declares each measure; `summary.py` and `cells.py` hold their figures for `summarize` and reports.

For a verdict, start at `findings.py`. It takes a `ranking.py` by one of the `criteria.py`, which
rests on each cell's `comparisons.py`, and on the test in `sign_flips.py`. `power.py` tells where
a null hypothesis holds.
"""
