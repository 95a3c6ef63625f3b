"""A plant: what its measures read of each independent part, and how the parts combine."""
