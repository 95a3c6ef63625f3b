"""Standard deviations, and totals where clocks overlap. Those of a plain chain are in `chains`."""
