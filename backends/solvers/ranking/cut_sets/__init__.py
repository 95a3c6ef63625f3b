"""The minimal cut sets: found as one diagram, counted, and the likeliest listed."""
