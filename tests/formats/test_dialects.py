"""A known recording, written in random dialects, comes back the same or is refused."""

import csv
import io

import numpy as np
import pytest

from physioad.data.formats import read_recording, rows, text
from physioad.errors import DataError
from support.recordings import saved

COUNT = 160
NAMES = [("ECG (mV)", "EDA (µS)"), ("ecg", "gsr"), ("a", "b"), ("ch1", "Pulse Transit Time (ms)")]
NOTES = ["rest", "a, b; c", 'said "ow"', "two\nlines", "3 steps\n\nback", "#1"]


def written(random):
    """Return the bytes of a file, the options that it needs, and its samples."""

    def pick(*choices):
        return choices[random.integers(len(choices))]

    def maybe(share=0.3):
        return random.random() < share

    rate_hz, numbers = pick(4, 50, 128, 250, 1000), np.arange(COUNT)
    samples = np.stack([random.normal(0, pick(1, 900), COUNT), random.normal(220, 9, COUNT)], 1)
    samples = samples.round(pick(0, 2, 3, 5))
    samples[random.random(COUNT) < pick(0, 0, 0.05), 0] = np.nan
    separator, missing = pick(",", ",", ";", "\t", "|", " "), pick("", "NaN", "NA", "#N/A")
    missing = missing or "nan" * (separator == " ")
    decimal, form = pick(".", ".", ","), pick("{:.10g}", "{:.5f}", "{:.9e}", "{:+.5f}")

    def cells(values, form=form):
        return [missing if np.isnan(v) else form.format(v).replace(".", decimal) for v in values]

    names, times_s = pick(*NAMES), numbers / rate_hz
    moments = np.datetime64("2024-03-01T23:59:59.9") + (times_s * 1e6).astype("timedelta64[us]")
    clocks = {
        "time (s)": cells(times_s, "{:.7f}"),
        "Time [ms]": cells(times_s * 1000 + 500, "{:.4f}"),
        "timestamp": cells(times_s + 1.7e9, "{:.6f}"),
        "DateTime": moments.astype(str),
    }
    extras = {
        "label": random.integers(0, 2, COUNT),
        "counter": (numbers + pick(0, 240)) % 256,
        "packet": numbers // 8,
        "note": [pick(*NOTES) if maybe(0.05) else "" for _ in numbers],
    }
    columns = [(names[0], cells(samples[:, 0])), (names[1], cells(samples[:, 1]))]
    is_timed = maybe(0.7)
    others = [pick(*clocks.items())] * is_timed + [item for item in extras.items() if maybe()]
    for column in others:
        columns.insert(pick(0, len(columns)), column)
    table = [[name for name, _ in columns], *zip(*(values for _, values in columns), strict=True)]
    if maybe(0.15):
        table.insert(1, [f"{COUNT} samples" for _ in columns])
    padding = [[""] * pick(0, 0, 1, 2) * (separator != " ") for _ in range(2)]
    file = io.StringIO()
    file.write(pick("", "", "Session 3\n", "# gain: 1000\n\n", "Subject;7\n"))
    quoting = csv.QUOTE_ALL if separator == " " or maybe(0.2) else csv.QUOTE_MINIMAL
    writer = csv.writer(file, delimiter=separator, quoting=quoting, lineterminator="\n")
    writer.writerows([*row, *padding[index > 0]] for index, row in enumerate(table))
    content = file.getvalue()[: pick(None, None, -1)].replace("\n", pick("\n", "\r\n", "\r"))
    options = {} if is_timed else {"rate_hz": rate_hz}
    return content.encode(pick("utf-8", "utf-8-sig", "utf-16", "cp1252")), options, samples, rate_hz


@pytest.mark.parametrize("seed", range(4))
def test_random_dialects_give_the_same_samples_or_a_refusal(tmp_path, seed):
    refused = 0
    for case in range(100):
        content, options, samples, rate_hz = written(np.random.default_rng([seed, case]))
        try:
            channels = read_recording(saved(tmp_path, content), **options).channels
        except DataError as error:
            assert error.__cause__ is None, case
            refused += 1
            continue
        assert [channel.rate_hz for channel in channels] == [rate_hz] * 2, case
        found = np.stack([channel.samples[:] for channel in channels], 1)
        np.testing.assert_array_equal(found, samples, err_msg=f"case {case}")
    assert refused <= 3  # refusing everything would pass too


@pytest.mark.parametrize("seed", range(2))
def test_parsing_at_once_equals_parsing_cell_by_cell(tmp_path, monkeypatch, seed):
    def outcome(path, options, few_lines):
        monkeypatch.setattr(rows, "_FEW_LINES", few_lines)
        monkeypatch.setattr(text, "CHUNK_BYTES", 100 * few_lines)  # so threads parse ahead
        try:
            return [item.samples[:].tobytes() for item in read_recording(path, **options).channels]
        except DataError as error:
            return str(error)

    for case in range(100):
        random = np.random.default_rng([9, seed, case])
        content, options, _, _ = written(random)
        damaged = bytearray(content)
        for place in random.integers(len(content) // 2, len(content), case % 3):
            damaged[place] = random.choice(list(b'",;\t\n 9e-:#.x'))
        path = saved(tmp_path, bytes(damaged))
        assert outcome(path, options, 4) == outcome(path, options, 10**4), case
