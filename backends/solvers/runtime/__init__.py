"""Numerical code that `solve` runs and that compiled modules carry a copy of.

So it imports nothing but NumPy, SciPy and itself. Public top-level names are unique across
these files, and no local variable reuses one.
"""
