"""The data, the peers and the ways to measure that the benchmarks share."""
