# One window for each beat, with the evidence that model=evidence combines. See docs/heartbeats.md.
_target_: physioad.data.views.heartbeats.HeartbeatsView
channels: null  # null takes every ECG lead, or else every PPG, or else a list of beat intervals
type: null  # ecg, ppg or rr; null takes the type of the channels
seconds: 600.0  # the normal beat is learned from so much signal at a time
episode_s: 60.0  # a change of rhythm is flagged for this long, and then taken as the new normal
