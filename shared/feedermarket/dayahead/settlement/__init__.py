"""Who pays whom: in expectation, and against the meters."""
