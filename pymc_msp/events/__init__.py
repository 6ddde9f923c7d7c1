"""Dependence within one event: a second kind of step 2, on the same margins."""
