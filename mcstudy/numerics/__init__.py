"""Inversion of transforms, derivatives and optimisation. Knows no law."""
