"""The regenerative method, with the clocks of phase type in their phases."""
