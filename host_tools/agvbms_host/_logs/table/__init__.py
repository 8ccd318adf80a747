"""A log's columns, and how a table's cells become them."""
