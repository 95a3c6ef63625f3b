"""The long run and mean times of a chain whose clocks nest, for a batch of points at once."""
