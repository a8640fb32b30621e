"""Filters, covariance, cancellers and steering."""
