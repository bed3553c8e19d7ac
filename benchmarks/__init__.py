"""Commands that measure. Each rewrites one file in `results/`, which the book reads."""
