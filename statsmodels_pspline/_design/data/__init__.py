"""Reading the user's data: columns, ids, per-row arguments and the sample."""
