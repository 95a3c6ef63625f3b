"""Which units matter: their importance, and the cut sets."""
