"""The dependence between the errors that smoothing and inference allow for.

`base.ErrorDependence` is the interface, and each kind of dependence has a file.
"""
