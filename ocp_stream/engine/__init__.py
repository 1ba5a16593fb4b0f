"""Messages go in and events come out. Nothing here does I/O, reads a clock or logs."""
