"""Feeders from the files that a DSO already has."""

from feedermarket.formats.feeders.circuit import ImportedFeeder, ImportedNetwork
from feedermarket.formats.feeders.importing import import_feeder, import_network, is_native

__all__ = ["ImportedFeeder", "ImportedNetwork", "import_feeder", "import_network", "is_native"]
