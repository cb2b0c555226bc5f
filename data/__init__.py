"""From files to batches: formats, data sets, views, the cache and the protocols."""
