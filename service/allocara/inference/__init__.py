"""The estimator, its tests and intervals, and the efficiency bound. Pure."""
