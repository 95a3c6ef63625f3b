"""A model, or a part of a plant, between the firings of its fixed calendars."""
