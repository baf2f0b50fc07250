"""The covariance of a regression, and its terms: one a file."""
