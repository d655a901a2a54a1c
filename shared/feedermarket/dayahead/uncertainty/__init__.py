"""What is not known a day ahead: its law, samples of it, and the policy on it."""
