"""Speed, memory and fit quality beside the peers. docs/benchmarks.md has the method and results."""
