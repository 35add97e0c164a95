"""What a user writes, as validated plain data. Nothing here imports JAX."""
