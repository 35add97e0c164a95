"""Each outcome, defined once for targets, projections, sensitivity and economics."""
