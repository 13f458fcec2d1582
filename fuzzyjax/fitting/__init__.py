"""Between a user's tables and the engine: what every estimator's `fit` is made of."""
