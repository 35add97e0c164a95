"""The transmission model of Bogaards et al. 2011."""
