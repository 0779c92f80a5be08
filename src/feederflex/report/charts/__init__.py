"""Each chart is a function from a result to a `Chart`, or to None if it has nothing to show."""
