"""The bundled example models, as `.sbm` files."""
