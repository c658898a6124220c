"""The estimator, its tests and intervals, the efficiency bound and power. Pure.

It is NumPy over many trials at once: a live trial is one, and a chunk of a simulation hundreds.
Axes are [arm, stratum, trial], after any for covariates' columns. NaN cannot be computed yet.
"""
