"""What the two models with a random effect for each area share."""
