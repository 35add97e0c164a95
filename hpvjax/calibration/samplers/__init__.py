"""The methods that draw from a posterior, or that approximate it."""
