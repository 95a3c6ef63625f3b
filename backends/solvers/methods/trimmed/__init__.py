"""The regenerative method on the part of a graph that bears on the question."""
