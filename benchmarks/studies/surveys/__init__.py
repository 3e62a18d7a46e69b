"""Studies of estimates and regressions under a sampling design."""
