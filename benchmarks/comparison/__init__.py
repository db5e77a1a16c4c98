"""The channels, the cell and the rival methods of the benchmarks that docs/cdl.md reports."""
