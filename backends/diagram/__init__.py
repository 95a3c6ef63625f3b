"""Transition diagrams."""
