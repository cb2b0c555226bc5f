"""Thresholds, metrics and statistics: arrays in, numbers out."""
