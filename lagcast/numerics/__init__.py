"""General numerical tools. Nothing here knows of epidemics."""
