"""The arithmetic of the engines, on bare arrays."""
