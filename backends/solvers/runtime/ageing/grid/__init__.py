"""The chain with its ages on the nodes of panels."""
