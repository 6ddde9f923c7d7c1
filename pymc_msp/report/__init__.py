"""One self-contained page about a fit, and its tables as CSV."""
