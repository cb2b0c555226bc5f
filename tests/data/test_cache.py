import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

from physioad.data import cache
from physioad.data.datasets import folder, simulated
from physioad.data.views.raw import RawView
from physioad.errors import DataError
from support.known import write_study

VIEW = RawView(seconds=2)


def signals_of(study):
    return study.windows.read(np.arange(len(study.windows))).signals


@pytest.fixture
def root(tmp_path):
    write_study(tmp_path / "data", 3)
    return tmp_path / "data"


def opened(root, view=VIEW, **options):
    return cache.cached_windows(folder.sources(root), view, root.parent / "cache", **options)


def test_a_second_use_reads_no_recording(root, monkeypatch):
    first = opened(root)
    monkeypatch.setattr(cache, "_fill", None)
    second = opened(root, RawView(seconds=2, baseline_s=4))
    assert second.windows.signals.path == first.windows.signals.path
    assert not np.array_equal(signals_of(first), signals_of(second))


def test_a_changed_file_label_setting_or_code_is_noticed(root, monkeypatch):
    first = opened(root)
    before = (root / "s0.csv").stat()
    (root / "s0.csv").write_text((root / "s0.csv").read_text().replace("1", "2"))
    os.utime(root / "s0.csv", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert not np.array_equal(signals_of(opened(root)), signals_of(first))
    manifest = root / "manifest.csv"
    manifest.write_text(manifest.read_text().replace("s1.csv,s1,0,", "s1.csv,s1,1,"))
    relabelled = opened(root)
    assert relabelled.windows.table.query("subject == 's1'").label.all()
    assert opened(root, RawView(seconds=1)).windows.layout.length == 8
    monkeypatch.setattr(cache, "_code", lambda: "edited")
    assert opened(root).windows.signals.path != relabelled.windows.signals.path


def test_a_damaged_entry_is_made_again(root):
    first = opened(root)
    expected = signals_of(first)
    os.truncate(first.windows.signals.path, 100)
    np.testing.assert_array_equal(signals_of(opened(root)), expected)


def test_an_unreadable_file_is_skipped_and_named_unless_strict(root):
    (root / "s0.csv").write_bytes(b"")
    study = opened(root)
    assert [name[:2] for name in study.problems] == ["s0"]
    assert set(study.windows.table.subject) == {"s1", "s2"}
    with pytest.raises(DataError, match=r"s0\.csv"):
        opened(root, strict=True)


def test_a_window_longer_than_every_recording_gives_both_lengths(root):
    with pytest.raises(DataError, match=r"s0.*lasts 2 s, and a window needs 10 s"):
        opened(root, RawView(seconds=10))


def test_two_processes_that_fill_one_entry_both_get_it_whole(root):
    arguments = (folder.sources(root), VIEW, root.parent / "shared")
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
        studies = [
            job.result() for job in [pool.submit(cache.cached_windows, *arguments) for _ in "ab"]
        ]
    for study in studies:
        np.testing.assert_array_equal(signals_of(study), signals_of(opened(root)))


def test_workers_give_what_one_process_gives(root, monkeypatch):
    serial = opened(root)
    monkeypatch.setattr(cache, "WORTH_WORKERS_S", -1)
    monkeypatch.setattr(cache, "cpu_count", lambda: 2)
    parallel = cache.cached_windows(folder.sources(root), VIEW, root.parent / "other")
    np.testing.assert_array_equal(signals_of(parallel), signals_of(serial))
    assert parallel.windows.table.equals(serial.windows.table)


def test_the_simulated_cohort_is_seeded_and_has_non_responders():
    def rise(source):
        recording = source.load()
        eda = recording.channels[0].samples
        rises = np.array(
            [
                eda[int(item.end_s * 32)] - eda[int(item.start_s * 32)]
                for item in recording.intervals
            ]
        )
        labels = np.array([item.label for item in recording.intervals])
        return rises[labels == 1].mean() - rises[labels == 0].mean()

    rises = [rise(source) for source in simulated.sources(subjects=6, rate_hz=32)]
    assert min(rises[:5]) > 3 * abs(rises[5])
    assert rise(simulated.sources(rate_hz=32)[0]) == rises[0]
    assert rise(simulated.sources(rate_hz=32, seed=1)[0]) != rises[0]
