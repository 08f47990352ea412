"""The papers' ways to a density or a distribution function, one a module."""
