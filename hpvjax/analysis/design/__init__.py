"""The design of a programme: the best use of a supply of vaccine, and the least coverage needed."""
