"""Known studies. Each module has `sources(root, ...)`, which finds and labels the files."""
