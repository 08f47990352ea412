"""Computing the pending fits.

Start at `driver.py`. It sends batches to one of the `backends.py`, which in the end calls
`batch.py`, mostly in the child process of `sandbox.py`. `first_samples.py`, `repeatability.py` and
`recheck.py` try the user's code before it is trusted.
"""
