"""Reading feeders from OpenDSS scripts."""

from feederflex.grid.opendss.reader import read_feeder

__all__ = ["read_feeder"]
