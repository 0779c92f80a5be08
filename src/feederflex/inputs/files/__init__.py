"""What users' tables mean: one reader for each kind, and the layouts that are known by sight."""
