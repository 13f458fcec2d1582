"""The search: many starts of a solver, made into one `Fit`."""
