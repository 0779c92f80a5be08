"""Charts and pages, drawn from a result's tables alone."""
