"""Jobs: what is due, ordering it, and running it."""
