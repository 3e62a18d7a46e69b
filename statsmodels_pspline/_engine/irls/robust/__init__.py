"""Huber's function on the errors and on the random intercepts."""
