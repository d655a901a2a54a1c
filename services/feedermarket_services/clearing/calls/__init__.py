"""The clearing service's calls, a class for each subject."""
