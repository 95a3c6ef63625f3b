"""The native loop of the weighted runs, and the tables that it reads."""
