"""Blocks, covariates and thresholds. Nothing here imports PyMC."""
