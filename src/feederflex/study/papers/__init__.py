"""The papers' own cases, with their figures beside ours."""
