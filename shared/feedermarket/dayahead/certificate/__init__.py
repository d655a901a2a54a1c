"""How good a schedule is on scenarios that it has not seen."""
