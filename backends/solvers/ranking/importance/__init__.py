"""The importance of one member of each unit."""
