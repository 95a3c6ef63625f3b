"""Puts questions to a list of methods."""
