"""The measures at some points: from a compiled module, or from `solve`."""
