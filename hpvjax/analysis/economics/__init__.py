"""Costs, QALYs and cost-effectiveness."""
