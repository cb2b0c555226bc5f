"""Train a detector to deploy, then feed it a live signal one second at a time."""

import neurokit2
import numpy as np

import physioad

RATE_HZ = 250
run = physioad.run_study(
    *("model=beat_distance", "view=beats_personal", "protocol=full"),
    *("data.subjects=4", "threshold.percentile=99.9"),
    output="runs/stream",
)

# Two minutes of simulated ECG, in which a second is turned upside down at 90 s.
ecg = neurokit2.ecg_simulate(120, sampling_rate=RATE_HZ, random_state=0)
ecg[90 * RATE_HZ : 91 * RATE_HZ] *= -1

stream = physioad.load(run.path).stream(rate_hz=RATE_HZ, channels=["ECG"])
for second in np.split(ecg, 120):
    for event in stream.push(second).events:
        print(event.summary)
for event in stream.close().events:
    print(event.summary)
