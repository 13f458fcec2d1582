"""The scikit-learn classes: they validate, assemble an objective, solve, and name the results."""
