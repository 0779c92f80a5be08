"""One step after another: observe, decide, command, settle."""
