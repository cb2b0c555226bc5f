import numpy as np
import pandas as pd
import pytest

from physioad.data import protocols
from physioad.data.contamination import contaminate
from physioad.data.datamodule import DataSettings, WindowDataModule
from physioad.data.loaders import BatchOrder
from physioad.data.masking import STRATEGIES, draw_masks
from physioad.data.windows import Windows
from physioad.errors import ConfigError, DataError
from support.detectors import layout_of

SEEDS = np.arange(300) * 7919


def table_of(subjects, windows=8, split=None):
    names = np.repeat([f"s{number}" for number in range(subjects)], windows)
    start_s = np.tile(np.arange(windows, dtype=float), subjects)
    sides = np.repeat(split, windows) if split else ""
    return pd.DataFrame(
        {
            "subject": names,
            "recording": names,
            "start_s": start_s,
            "end_s": start_s + 1,
            "split": sides,
        }
    )


@pytest.mark.parametrize("subjects", [2, 3, 11])
def test_cross_validation_tests_every_window_once_and_wastes_none(subjects):
    table = table_of(subjects)
    for folds in (protocols.loso(table), protocols.kfold(table, 2)):
        assert sorted(np.concatenate([fold.test for fold in folds])) == list(range(len(table)))
        for fold in folds:
            assert len(fold.training)
            assert sorted(np.concatenate(fold[1:])) == list(range(len(table)))


def test_an_official_split_is_kept_and_a_subject_on_two_sides_is_tested():
    table = table_of(4, split=["train", "train", "validation", "test"])
    table.loc[0, "split"] = "test"
    (fold,) = protocols.split(table)
    assert [set(table.subject[rows]) for rows in fold[1:]] == [{"s1"}, {"s2"}, {"s0", "s3"}]


def test_shuffled_trials_come_out_balanced_when_stored_class_by_class():
    folds = protocols.within_subject(table_of(1, 40), folds=4, shuffle=True, validation_share=0)
    assert [(np.sum(fold.test < 20), len(fold.test)) for fold in folds] == [(5, 10)] * 4


def test_too_few_subjects_are_refused():
    with pytest.raises(ConfigError, match="folds=5 needs 5 subjects, and the data has 3"):
        protocols.kfold(table_of(3))


def test_contamination_properties():
    random = np.random.default_rng(0)
    for seed in range(200):
        labels = (random.random(random.integers(20, 200)) < random.uniform(0.1, 0.7)).astype(int)
        labels[:2] = 0, 1
        everyone, previous = np.ones(len(labels), bool), set()
        for share in np.sort(random.uniform(0, 0.8, 3)):
            keep = contaminate(labels, everyone, share, seed).keep
            assert abs(labels[keep].sum() - share * len(keep)) < 1
            assert previous <= (previous := set(keep[labels[keep] == 1]))


def test_kinds_choose_the_contaminating_training_and_test_windows():
    signals = np.zeros((40, 1, 4))
    kinds = np.tile(["rest"] * 6 + ["af"] * 3 + ["pvc"], 4)
    windows = Windows.from_arrays(signals, layout_of(signals), kinds != "rest")
    windows.table["kind"] = kinds
    fold = protocols.Fold("f", np.arange(20), np.arange(20, 30), np.arange(30, 40))
    data = WindowDataModule(windows, fold, DataSettings(0.25, anomaly_kinds=1, test_kinds=["p*"]))
    assert sorted(kinds[data.training]) == ["af"] * 4 + ["rest"] * 12
    assert kinds[data.test].tolist() == ["pvc"]
    with pytest.raises(DataError, match="no window labelled anomalous"):
        WindowDataModule(windows, fold, DataSettings(0.1, train_kinds=["rest"]))


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_masks(strategy):
    hidden = ~draw_masks(strategy, 0.25, SEEDS, 3, 40)
    assert (hidden.sum(axis=2) == 10).all()
    np.testing.assert_allclose(hidden.mean(axis=(0, 1)), 0.25, atol=0.08)
    assert (hidden == hidden[:, :1]).all() == (strategy == "bom")
    blocks = hidden.reshape(300, 3, 4, 10)
    assert (blocks == blocks[..., :1]).all() == (strategy != "randm")
    np.testing.assert_array_equal(~draw_masks(strategy, 0.25, SEEDS[[7, 2]], 3, 40), hidden[[7, 2]])
    assert not np.array_equal(~draw_masks(strategy, 0.25, SEEDS, 3, 40, draw=1), hidden)


def test_ranks_take_equal_steps_and_cover_the_training_set():
    orders = [BatchOrder(np.arange(33), 16, seed=0, rank=rank, ranks=2) for rank in (0, 1)]
    assert len(list(orders[0])) == len(list(orders[1])) == len(orders[0])
    assert {row for order in orders for rows, _ in order for row in rows} == set(range(33))
    first = next(iter(orders[0]))
    orders[0].set_epoch(1)
    second = next(iter(orders[0]))
    assert not np.array_equal(first[0], second[0]) and first[1] != second[1]
