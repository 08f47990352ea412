"""What follows from a fit: intervals and estimands. `Fit` calls these."""
