"""Estimates, their uncertainty, and the objects that hold them."""
