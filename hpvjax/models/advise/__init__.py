"""HPV-ADVISE (Brisson et al.), a model of individuals in a network of partnerships."""
