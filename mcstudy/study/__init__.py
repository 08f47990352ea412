"""The engine. It knows the protocols, and no law or estimator.

`design.py` is the study as the engine sees it, and `plan.py` cuts its pending fits into batches.
Start at `run/driver.py`, which computes them, on `clusters/` or alone, and hands them to `store/`.
`mcstudy.analysis` summarises fits, and `fingerprint/` notices edits of the user's code.
"""
