"""What the commands that turn one file into another have in common."""

from pathlib import Path

from feedermarket.core.errors import InputError


def keep_source(out: Path | None, source: Path) -> None:
    """Refuse an `--out` that is the command's own input, under whatever name."""
    if out and out.exists() and source.exists() and out.samefile(source):
        raise InputError("--out would replace the file that is being read", str(out))
