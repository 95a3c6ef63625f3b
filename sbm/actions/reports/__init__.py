"""The body of a report: on one chain of states, or on a plant and its parts."""
