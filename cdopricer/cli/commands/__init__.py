"""The options of each command. Nothing here imports JAX; the work is in the folder above."""
