"""What a user declares: the settings and the schedule."""
