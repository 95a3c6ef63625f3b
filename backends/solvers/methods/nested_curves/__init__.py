"""Values over time of a model whose clocks nest."""
