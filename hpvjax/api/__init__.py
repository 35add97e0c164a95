"""The public functions. Input is read and checked before JAX is imported, so errors come fast."""
