"""Drawing samples from a population frame."""
