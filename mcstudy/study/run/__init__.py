"""Computing the pending fits: the driver, its batches, and the processes that run them."""
