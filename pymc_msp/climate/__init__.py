"""Questions about a changing climate: attribution, design life and durations."""
