"""A report of area estimates: what it says, and its two forms."""
