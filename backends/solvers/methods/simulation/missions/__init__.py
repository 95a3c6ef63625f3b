"""The experiments for the measures of a mission."""
