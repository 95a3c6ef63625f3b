"""Exact long-run numbers."""
