"""The law of a function of independent parts, from their laws."""
