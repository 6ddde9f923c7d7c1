"""Where sites are, and which pairs of them count."""
