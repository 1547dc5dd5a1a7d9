"""What the demos share: the command line, a measured solve, and the pictures."""
