"""Kinds: what they take, and how their units are written out."""
