"""The public relations and macros, and the ways to query them."""
