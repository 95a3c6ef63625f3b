"""Chains in which clocks of two ages are under way at once. `solver` is the way in."""
