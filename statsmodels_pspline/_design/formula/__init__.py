"""What the user asks for: formulas, their terms, and the array interface."""
