"""What an outcome is."""


class Outcome:
    """A quantity that is read from a model's results."""
