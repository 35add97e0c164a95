"""A population of individuals and their partnerships, in arrays of fixed shape."""
