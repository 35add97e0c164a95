"""From a file of any common kind to rows of typed cells."""
