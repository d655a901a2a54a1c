"""The commands for participants, which operators use too."""
