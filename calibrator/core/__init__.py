"""What every other package shares: variables, units, places, hours, array types and errors."""
