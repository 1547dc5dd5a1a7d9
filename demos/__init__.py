"""Demonstrations of aa_theta. Run each with ``python -m demos.NAME --help``."""
