"""Each model's flow diagram and parameters, as plain data."""
