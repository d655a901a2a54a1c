"""Counts and amounts as messages say them."""

# With no feeder to go by, a smaller figure reads better in kW.
SMALL_MW = 0.1


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def amount(figure: float, unit: str) -> str:
    """To three digits or more. What is small in MW, MWh or Mvar is given in kW and the like."""
    if unit.startswith("M") and 0 < abs(figure) < SMALL_MW:
        figure, unit = 1000 * figure, f"k{unit[1:]}"
    rounded = round(figure) if abs(figure) >= 100 else float(f"{figure:.3g}")
    return f"{rounded:z,.12f}".rstrip("0").rstrip(".") + f" {unit}"
