"""Folders of results, and the care that is taken of a user's files in them."""
