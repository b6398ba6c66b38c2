"""A signal's revision history, and the log of pushes that it is made from."""
