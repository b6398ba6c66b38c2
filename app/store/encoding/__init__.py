"""Arrays as blobs. These are stored formats."""
