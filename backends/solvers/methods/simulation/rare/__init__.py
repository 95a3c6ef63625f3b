"""Rare events: a natural run sends out weighted probes, which a learned chart steers."""
