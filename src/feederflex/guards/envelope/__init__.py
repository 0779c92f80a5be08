"""Operating envelopes: import and export limits for each site and step, from the AC network."""
