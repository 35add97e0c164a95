"""The model of Baussano et al. 2013."""
