"""The runner, timers and simulated data that the benchmarks share."""
