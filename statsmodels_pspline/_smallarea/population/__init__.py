"""Summing over a population, and matching its areas with the sample's."""
