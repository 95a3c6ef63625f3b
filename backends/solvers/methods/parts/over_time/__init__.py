"""Plants over time, their lifetimes, and their averages over the period of their calendars."""
