"""The files that go into a market, and the folders that come out."""
