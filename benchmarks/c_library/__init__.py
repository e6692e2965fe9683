"""Running the C handset, for its benchmarks and its tests."""
