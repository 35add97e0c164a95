"""What follows from a study by plain arithmetic: its people, and whom its scenarios reach."""
