"""The model of Guzzetta et al. 2014."""
