"""The options of each command. Nothing here imports JAX; the work is in `commands`."""
