"""The fold loop, the run folder, resuming and tracking."""
