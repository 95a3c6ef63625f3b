"""The measures of a mission in symbols: totals, the spread of a time, and values at a time."""
