"""Wholesale prices as the ISOs publish them, recognised by content."""

from feedermarket.formats.iso.options import PriceOptions
from feedermarket.formats.iso.reading import read_prices
from feedermarket.formats.iso.series import Interval, PriceSeries

__all__ = ["Interval", "PriceOptions", "PriceSeries", "read_prices"]
