"""The screening threshold of Bauch et al. 2009."""
