"""From a checked model to its transition graph."""
