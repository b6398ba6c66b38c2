"""From a grid of text to a push, or to places. `reader` runs the steps."""
