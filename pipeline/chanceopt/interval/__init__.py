"""Intervals and affine forms, rounded outward. No other package reasons about rounding."""
