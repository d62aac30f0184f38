"""The model that meets every quote, and the prices that any such model allows."""
