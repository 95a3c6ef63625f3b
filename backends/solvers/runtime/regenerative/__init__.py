"""A regenerative chain over time: in steps where its clocks keep time, else by inversion."""
