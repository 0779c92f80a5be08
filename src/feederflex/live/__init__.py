"""The service: the step loop on the wall clock, with real chargers."""
