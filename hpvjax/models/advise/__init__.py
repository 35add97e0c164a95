"""HPV-ADVISE (Brisson et al.)."""
