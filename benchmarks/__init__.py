"""Comparisons with peers. ``python -m benchmarks --help`` lists them."""
