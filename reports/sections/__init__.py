"""The sections of a run's report.

Every module here is discovered automatically. It defines `sections(run)`, and `ORDER`, its position
on the page.
"""
