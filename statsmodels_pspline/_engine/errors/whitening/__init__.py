"""The errors' covariance, taken out of the rows: a file for each kind."""
