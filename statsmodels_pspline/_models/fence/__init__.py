"""The adaptive fence."""
