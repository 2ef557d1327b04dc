"""Counts that were measured elsewhere."""

import json
from pathlib import Path


def read_counts(path: Path) -> dict[str, dict[str, int]]:
    """For each exported file's name, how often each key came."""
    return json.loads(path.read_bytes())
