"""The Zarr store: its layout, reading, writing and locking, and what its results depend on."""
