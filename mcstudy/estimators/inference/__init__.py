"""What follows from a fit: intervals, estimands and summaries. `Fit` calls these."""
