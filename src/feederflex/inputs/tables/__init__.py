"""One careful reader for tables, whatever their file type and however they were saved.

It finds the header and the rows, and reads numbers and times. What they mean is for `inputs.files`.
"""
