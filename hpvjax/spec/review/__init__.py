"""Looking a study over: what it implies, what cannot be right, and what is unused."""
