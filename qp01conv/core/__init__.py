"""What a Model is made of."""
