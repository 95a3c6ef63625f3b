"""Renewal equations in the Laplace domain, and their inversion."""
