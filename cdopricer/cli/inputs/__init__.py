"""From options and files to what a command works on."""
