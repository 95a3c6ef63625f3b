"""Solves each independent part alone, and combines them exactly."""
