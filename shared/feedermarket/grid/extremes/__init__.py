"""The search for the profile that is worst for each limit, within a range of injections."""
