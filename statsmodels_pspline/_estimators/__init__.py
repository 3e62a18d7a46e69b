"""From a sample to the record of its fit, for each estimator."""
