"""Every experiment of arXiv:1810.08455."""
