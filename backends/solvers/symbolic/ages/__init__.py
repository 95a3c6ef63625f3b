"""Periods in which general clocks race, end apart or pause, in symbols."""
