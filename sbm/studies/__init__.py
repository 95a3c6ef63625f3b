"""Questions that take many solutions of a model."""
