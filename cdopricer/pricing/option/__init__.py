"""Options on the index."""
