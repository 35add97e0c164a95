"""The tables of a study: their columns, and what must hold of their rows."""
