"""The engine that solves for the shares of people in each state."""
