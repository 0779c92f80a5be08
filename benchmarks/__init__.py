"""Speed and memory, measured beside an independent tool. Run each with `python -m`."""
