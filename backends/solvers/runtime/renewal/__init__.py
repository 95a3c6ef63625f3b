"""The values over time of a regenerative chain, by inverting their Laplace transforms."""
