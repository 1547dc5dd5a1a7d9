"""The long vectors: the last iterates and residuals, and every pass and reduction on them."""
