"""The HTTP interface. Routes translate; `app.services` decides."""
