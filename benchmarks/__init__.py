"""Speed and memory targets, each measured beside its baseline. Run with `make benchmarks`."""
