"""The adaptive fence of Jiang, Nguyen and Rao (2010)."""
