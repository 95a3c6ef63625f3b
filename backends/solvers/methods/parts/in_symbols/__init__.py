"""A plant with its parameters left open: formulas, exact values and the plan of a module."""
