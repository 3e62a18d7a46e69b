"""Studies of area estimates, their MSEs and their intervals."""
