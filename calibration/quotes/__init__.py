"""Index tranche quotes, and the tables that hold them."""
