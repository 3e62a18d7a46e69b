"""Studies of fitted curves, their bands and their tests."""
