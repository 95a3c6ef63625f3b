"""Chains in which clocks of two ages are under way at once. `refinement` is the way in."""
