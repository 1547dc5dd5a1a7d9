"""The small problem of a step: its coefficients, its filters, its depth and its damping."""
