"""Text and tables, as people write them."""
