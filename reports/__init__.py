"""Plots, terminal tables and the HTML pages."""
