"""The experiments of the day-ahead market's paper."""
