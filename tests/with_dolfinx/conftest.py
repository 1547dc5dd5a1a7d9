"""DOLFINx has an environment of its own, where `scripts/test-conda` names each test file here."""

collect_ignore_glob = ["test_*.py"]
