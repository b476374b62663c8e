"""The usual statistics of a two-arm trial. Each file holds one, with its test and its law."""
