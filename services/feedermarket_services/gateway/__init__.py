"""The HTTP gateway: a client of the four services, which calls them with each user's own token."""
