"""Models and results: check arguments, call down, label the answer."""
