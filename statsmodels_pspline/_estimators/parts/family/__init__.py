"""What the models with a family and a link share."""
