"""The sandwich, the values of ``cov_type``, and the covariances of independent rows."""
