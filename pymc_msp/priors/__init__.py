"""Priors that tie sites together."""
