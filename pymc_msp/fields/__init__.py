"""Exact simulation of a process at given sites, with and without given values."""
