"""Fit a detector on windows that are in memory, as in scikit-learn, and save it for detect.py."""

import numpy as np

import physioad

RATE_HZ = 50
random = np.random.default_rng(0)


def pulse_waves(count: int) -> np.ndarray:
    """Simulate (windows, 1 channel, 4 s) of a pulse at about 70 beats a minute."""
    time_s = np.arange(4 * RATE_HZ) / RATE_HZ
    beats = random.normal(1.2, 0.05, (count, 1, 1)) * time_s + random.random((count, 1, 1))
    return np.sin(2 * np.pi * beats) + random.normal(0, 0.05, beats.shape)


estimator = physioad.Estimator("conv_ae", rate_hz=RATE_HZ, channels=["ppg"], epochs=15)
estimator.fit(pulse_waves(300))

new = pulse_waves(6)
new[3:, :, 80:120] = 0  # the last three lose a beat
print("Scores:", estimator.decision_function(new).round(3))
print("Flagged:", estimator.predict(new))
estimator.save("runs/arrays/model.ckpt")
