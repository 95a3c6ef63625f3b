"""The measures of a mission in a compiled module."""
