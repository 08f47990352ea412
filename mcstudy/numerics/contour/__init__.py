"""The default inversion, along a path of steepest descent."""
