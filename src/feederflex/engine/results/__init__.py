"""From the trace of a run to tables, figures and a folder."""
