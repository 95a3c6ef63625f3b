"""What follows from the chain and its laws alone."""
