"""The vocabulary: signals, histories and triangles. Arrays only, no I/O."""
