"""Calibrated posteriors, and the samplers that draw from them."""
