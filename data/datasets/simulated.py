"""A simulated pain cohort with EDA, ECG and EMG. It shows that the code runs, and no more.

Wave shapes come from NeuroKit2's simulators. Subjects differ in level, gain, heart rate and
responsiveness; some do not respond at all, and responses also occur without pain.
"""

from collections.abc import Sequence
from functools import cache, partial

import numpy as np

from ...errors import ConfigError
from ..recording import Channel, Interval, Recording
from .source import Source

PAUSE_S = 8.0
NON_RESPONDER_EVERY = 6
RESPONSE_EVERY_S = 6.0  # while pain lasts
SPONTANEOUS_PER_MINUTE = 1.2
SHAPE_RATE_HZ = 256
UNITS = {"eda": "µS", "ecg": "mV", "emg": "mV"}


def sources(
    root: str | None = None,
    subjects: int = 10,
    trials: int = 60,
    trial_s: float = 5.5,
    rate_hz: float = 256.0,
    seed: int = 0,
) -> list[Source]:
    """List one simulated recording for each subject. Half of its trials, at random, are painful."""
    if root is not None:
        raise ConfigError(
            "data.root is set, but data=simulated reads no files. Add data=folder for your own "
            "recordings, or name a data set or an experiment."
        )
    if min(subjects, trials, trial_s, rate_hz) <= 0:
        raise ConfigError("data.subjects, trials, trial_s and rate_hz must be positive.")
    names = [f"sim{number + 1:02d}" for number in range(subjects)]
    return [
        Source(name, name, (), partial(_recording, number, trials, trial_s, rate_hz, seed))
        for number, name in enumerate(names)
    ]


def _recording(number: int, trials: int, trial_s: float, rate_hz: float, seed: int) -> Recording:
    random = np.random.default_rng([seed, number])
    labels = random.permutation(np.arange(trials) % 2)
    onsets_s = PAUSE_S + np.arange(trials) * (trial_s + PAUSE_S)
    stimuli = [(onset_s, trial_s, 1.0) for onset_s in onsets_s[labels == 1]]
    responds = number % NON_RESPONDER_EVERY != NON_RESPONDER_EVERY - 1
    signals = simulate_signals(onsets_s[-1] + trial_s + PAUSE_S, rate_hz, stimuli, random, responds)
    return Recording(
        "simulated",
        tuple(Channel(name.upper(), signals[name], rate_hz, UNITS[name], name) for name in UNITS),
        intervals=tuple(
            Interval(onset_s, onset_s + trial_s, label, "pain" if label else "rest")
            for onset_s, label in zip(onsets_s.tolist(), labels.tolist(), strict=True)
        ),
    )


def simulate_signals(
    duration_s: float,
    rate_hz: float,
    stimuli: Sequence[tuple[float, float, float]],
    random: np.random.Generator,
    responds: bool = True,
) -> dict[str, np.ndarray]:
    """Simulate one subject's `eda` (µS), `ecg` and `emg` (mV), each of shape (samples,).

    Each stimulus is (onset_s, length_s, strength).
    """
    time_s = np.arange(round(duration_s * rate_hz)) / rate_hz
    beat, skin_response, muscle = _shapes()
    gain = random.lognormal(0, 0.3) * responds
    responses = [
        (start_s + random.uniform(0.3, 1.5), gain * strength * random.lognormal(0, 0.4))
        for onset_s, length_s, strength in stimuli
        for start_s in np.arange(onset_s, onset_s + length_s, RESPONSE_EVERY_S)
    ]
    for _ in range(random.poisson(SPONTANEOUS_PER_MINUTE * duration_s / 60)):
        responses.append((random.uniform(0, duration_s), 0.6 * random.lognormal(0, 0.4)))
    sweat, arousal = np.zeros((2, len(time_s)))
    for start_s, size in responses:
        end_s = start_s + len(skin_response) / SHAPE_RATE_HZ
        near = slice(*np.searchsorted(time_s, [start_s, end_s]))
        since_s = time_s[near] - start_s
        shape = np.interp(since_s * SHAPE_RATE_HZ, np.arange(len(skin_response)), skin_response)
        sweat[near] += size * shape
        arousal[near] += size * np.exp(-0.5 * ((since_s - 2.5) / 0.9) ** 2)

    def wave(period_s: float) -> np.ndarray:
        cycles = time_s / (period_s * random.uniform(0.8, 1.2)) + random.random()
        return np.sin(2 * np.pi * cycles)

    def noise(deviation: float) -> np.ndarray:
        return random.normal(0, deviation, len(time_s))

    heart_rate_bpm = random.uniform(58, 85) + 3 * wave(4) + 2 * wave(11) + 9 * arousal
    phase = np.cumsum(heart_rate_bpm / 60 / rate_hz) % 1
    ecg = random.uniform(0.85, 1.15) * np.interp(phase * len(beat), np.arange(len(beat)), beat)
    tension = random.uniform(0.008, 0.012) * (1 + 0.15 * wave(17) + 1.5 * arousal)
    return {
        "eda": random.uniform(3, 8) + 0.3 * wave(200) + 0.5 * sweat + noise(0.005),
        "ecg": ecg + 0.05 * wave(5) + noise(0.02),
        "emg": tension * random.choice(muscle, len(time_s)) + noise(0.002),
    }


@cache
def _shapes() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return one heart cycle from R-peak to R-peak, one skin response, and samples of EMG."""
    import neurokit2

    shared = {"sampling_rate": SHAPE_RATE_HZ, "noise": 0, "random_state": 0}
    ecg = neurokit2.ecg_simulate(duration=4, heart_rate=60, heart_rate_std=0, **shared)
    first = SHAPE_RATE_HZ // 2 + int(np.argmax(ecg[SHAPE_RATE_HZ // 2 :][:SHAPE_RATE_HZ]))
    beat = ecg[first : first + SHAPE_RATE_HZ]
    eda = neurokit2.eda_simulate(duration=12, scr_number=1, drift=0, **shared)
    response = eda - np.linspace(eda[0], eda[-1], len(eda))
    # NeuroKit2's response is over within a second or two; a real one is about four times slower.
    onset = np.argmax(response > 0.01 * response.max())
    response = np.interp(onset + np.arange(2 * len(eda)) / 4, np.arange(len(eda)), response)
    emg = neurokit2.emg_simulate(duration=12, burst_number=1, burst_duration=10.0, **shared)
    muscle = emg[2 * SHAPE_RATE_HZ : 10 * SHAPE_RATE_HZ]
    return beat - np.median(beat), response / response.max(), muscle / muscle.std()
