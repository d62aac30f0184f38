"""Compiled programs kept on disk between runs of the command line."""
