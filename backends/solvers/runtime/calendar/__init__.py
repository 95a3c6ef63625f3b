"""A chain whose steps repeat with a fixed period, and in which one unknown age at most runs on."""
