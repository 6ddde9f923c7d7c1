"""Estimators: their optima, their errors, and refitting them."""
