"""What each kind of file means."""
