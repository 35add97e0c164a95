"""The engine that follows individual women under a solved force of infection."""
