"""What the clients can do, each written once as a plan of calls."""
