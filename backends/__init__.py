"""From a transition graph to an answer."""
