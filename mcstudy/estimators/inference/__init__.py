"""What follows from a fit: profiles, the bootstrap, estimands and summaries. `Fit` calls these."""
