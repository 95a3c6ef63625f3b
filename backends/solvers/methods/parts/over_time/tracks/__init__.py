"""One copy of a part over time, by the quickest way that fits it."""
