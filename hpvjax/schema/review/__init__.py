"""What `check` refuses as impossible, and what it warns of."""
