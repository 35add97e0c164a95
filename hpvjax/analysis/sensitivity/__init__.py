"""What drives a result, and what the data can tell."""
