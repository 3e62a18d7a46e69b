"""What is estimated from any finished fit: contrasts and marginal effects."""
