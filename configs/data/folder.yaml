# Your own recordings under data.root; see docs/your-data.md.
_target_: physioad.data.datasets.folder.sources

# For files that leave these open:
rate_hz: null
channels: null # names for unnamed columns, or the channels to read
time_unit: null # s, ms, us, ns, min or h
day_first: null # whether 01/02 is 1 February
decimal: null # point or comma
encoding: null
