"""Where the steps run, and where their tables wait: threads, processes, Dask and the work folder."""
