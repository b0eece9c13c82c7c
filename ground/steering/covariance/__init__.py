"""Covariance steering by Riccati passes: the best policy for Gaussian errors about a path."""
