"""The step loop, simulated devices, and the results of a run."""
