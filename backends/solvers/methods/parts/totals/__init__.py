"""A plant's totals until a goal or with a discount, and the standard deviation of a lifetime."""
