"""How a compiled module follows a chain over time, at many points of the parameters."""
