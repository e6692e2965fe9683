"""Thinwire's speed beside its peers: `python -m benchmarks`. See docs/performance.md.

The files here that `__main__` does not lead to are plain scripts, each with its own command.
"""
