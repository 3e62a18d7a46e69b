"""The dependence between the errors that smoothing and inference allow for."""
