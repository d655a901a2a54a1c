"""The software that, with a run's inputs, decides its numbers."""

from collections.abc import Mapping
from importlib.metadata import version

# Read once, since an upgrade on disk does not change what a running process has loaded.
VERSIONS: Mapping[str, str] = {
    name: version(name) for name in ("feedermarket", "highspy", "numpy", "pyomo", "scipy")
}


def other_versions(theirs: Mapping[str, str]) -> dict[str, tuple[str, str]]:
    """Their version and this process's, of each package for which the two differ."""
    pairs = {name: (theirs.get(name, "unknown"), ours) for name, ours in VERSIONS.items()}
    return {name: pair for name, pair in pairs.items() if pair[0] != pair[1]}
