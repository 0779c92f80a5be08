"""Guards keep the network inside its limits, whatever the mechanism asks for."""
