"""The problems that the demos solve. Copy one to start on your own."""
