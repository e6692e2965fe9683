"""Making small graphs."""

import tempfile
from pathlib import Path

import yaml

from thinwire.graphs.runtime.load import load_plan


def write_graph(path, entries, **keys):
    """A graph file with these entries in one part."""
    path.write_text(yaml.safe_dump({"version": 1, "parts": {"all": entries}, **keys}))
    return path


def plan_of(entries, **keys):
    with tempfile.TemporaryDirectory() as folder:
        return load_plan(write_graph(Path(folder, "graph.yaml"), entries, **keys))
