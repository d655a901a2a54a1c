"""The experiments of the auction's paper."""
