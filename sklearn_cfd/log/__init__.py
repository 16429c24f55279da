"""Read a table, check it, lay it out, hold the pairs, and find a fold's rows."""
