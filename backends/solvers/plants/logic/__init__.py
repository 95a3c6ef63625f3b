"""Turns an expression in the states of many parts into decision diagrams and sums."""
