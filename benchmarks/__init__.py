"""Speed and memory, measured beside what one would use otherwise. Run `python -m benchmarks --help`."""
