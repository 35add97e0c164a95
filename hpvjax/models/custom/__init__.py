"""A natural history that a study states for itself."""
