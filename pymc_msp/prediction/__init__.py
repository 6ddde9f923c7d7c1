"""Margins under scenarios, at stations and between them."""
