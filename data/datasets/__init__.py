"""The data sets. Each module has `sources(root, ...)`, which lists a `Source` per recording."""
