"""Clocks that start together and end apart, that start at fixed offsets, or that pause."""
