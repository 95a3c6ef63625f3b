"""A plant as its structure, with one small transition diagram for each different part."""
