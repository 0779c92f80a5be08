"""Many runs on Dask, each kept as soon as it has finished."""
