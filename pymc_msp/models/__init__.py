"""Formulas, design matrices, and the PyMC models that hold the two log-likelihoods."""
