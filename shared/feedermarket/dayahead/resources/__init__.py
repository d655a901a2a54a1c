"""What takes part in the day-ahead market."""
