"""The design matrix, which is learnt from the sample and then frozen."""
