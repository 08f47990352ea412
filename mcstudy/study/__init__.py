"""The engine: plan, seeds, execution, store and measures. It knows the protocols alone."""
