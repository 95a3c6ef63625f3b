"""Finds the independent parts of a model, and makes a model of each."""
