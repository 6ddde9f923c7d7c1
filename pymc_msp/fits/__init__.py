"""The fit that users hold: making, showing, comparing and saving it."""
