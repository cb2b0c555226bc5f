"""Parts of a run's report. Each module has `ORDER` and `sections(run)`, and is found by itself."""
