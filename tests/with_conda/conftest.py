"""These tests need a plain conda environment. `scripts/test-conda` makes one, and names them."""

collect_ignore_glob = ["test_*.py"]
