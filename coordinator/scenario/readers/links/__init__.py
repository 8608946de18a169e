"""Links from a table with one row a link."""
