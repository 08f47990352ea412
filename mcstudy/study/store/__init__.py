"""The Zarr store.

`layout.py` is the format. `contents.py` and `blocks.py` read it, and `dataset.py` shows it to
xarray. Start at `writer.py`: it takes the lock, looks for `conflicts.py` and, by `audit.py`, for
damage, has `preparing.py` make room, and then writes fits and measures.
"""
