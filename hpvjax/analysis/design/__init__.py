"""The search for the best coverage, and for the least."""
