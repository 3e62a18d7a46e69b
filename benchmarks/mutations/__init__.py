"""A check that the tests notice each broken formula of ``mutations.toml``."""
