"""What UniTS's twelve rivals have in common."""

from copy import deepcopy

import pytest
import torch
from sklearn.metrics import roc_auc_score

from physioad.errors import ConfigError
from physioad.models.base import Batches
from physioad.models.calibration import collect
from physioad.models.layers.frames import Frames, stretches
from support.small_detectors import as_batch, build, changed, score, train, waves

ADVERSARIAL = ["usad", "tranad", "mad_gan", "tadgan", "hypad"]
FORECASTERS = ["lstm_ndt", "cae_m", "mtad_gat", "gdn"]
RIVALS = [*ADVERSARIAL, *FORECASTERS, "dagmm", "omni_anomaly", "mscred"]
QUICK = {
    "mad_gan": {"generator_steps": 1, "search_steps": 3},
    "usad": {"learning_rate": 2e-3},
    "tadgan": {"critic_steps": 1},
    "hypad": {"critic_steps": 1},
    "mscred": {"filters": 4},
    "lstm_ndt": {"width": 16},
}


@pytest.mark.parametrize("name", [name for name in RIVALS if name != "mad_gan"])
def test_it_learns_to_find_a_channel_that_breaks_from_the_others(name):
    # The inverted channel keeps its range and its spectrum, so an untrained network misses it.
    detector = build(name, **{"learning_rate": 1e-2} | QUICK.get(name, {}))
    train(detector, waves(640), epochs={"usad": 6, "dagmm": 3}.get(name, 2))
    test = waves(128, seed=1)
    test[64:, 1, 4:] *= -1
    least = 0.7 if name == "usad" else 0.85  # its game is far from settled after so few steps
    assert roc_auc_score(torch.arange(128) >= 64, score(detector, test).score) > least


def test_mad_gan_finds_a_planted_jump():
    # Its generator needs thousands of steps to learn the finer structure that the others test.
    detector = train(build("mad_gan", generator_steps=1, search_steps=10), waves(320), epochs=2)
    test = waves(128, seed=1)
    test[64:, 1, 4:] += 6
    scores = score(detector, test)
    assert roc_auc_score(torch.arange(128) >= 64, scores.score) > 0.85
    assert scores.map[64:].mean((0, 2)).argmax() == 1


@pytest.mark.parametrize("name", RIVALS)
@pytest.mark.parametrize(("channels", "length"), [(1, 1), (12, 1001)])
def test_any_shape_is_scored_window_by_window_or_refused(name, channels, length):
    if length == 1 and name in FORECASTERS:
        with pytest.raises(ConfigError, match=r"one sample.*view\.steps"):
            build(name, channels, length)
        length = 2
    signal = waves(3, channels, length)
    detector = train(build(name, channels, length, **QUICK.get(name, {})), signal, epochs=1)
    assert sum(parameter.numel() for parameter in detector.parameters()) < 3e6
    scores = score(detector, signal)
    assert scores.score.isfinite().all()
    assert scores.map.shape == signal.shape
    assert scores.map.min() >= 0
    assert all(trace.shape == signal.shape for trace in scores.traces.values())
    alone = score(detector, signal[:1]).score
    torch.testing.assert_close(alone, scores.score[:1], rtol=1e-2, atol=1e-3)


@pytest.mark.parametrize("name", ["usad", "tranad", "mad_gan", "hypad"])
def test_each_step_changes_its_own_player_alone_and_is_clipped(name):
    detector = build(name, gradient_clip=1e-3)
    names = {id(parameter): key for key, parameter in detector.named_parameters()}
    turns = [player for player in detector.players() for _ in range(player.steps)]
    clip, states, norms = detector.on_before_optimizer_step, [], []

    def watch(optimiser):
        clip(optimiser)
        states.append(deepcopy(dict(detector.state_dict())))
        slopes = [item.grad for item in optimiser.param_groups[0]["params"]]
        norms.append(torch.nn.utils.get_total_norm(slopes))

    detector.on_before_optimizer_step = watch
    train(detector, waves(16), epochs=1)
    for player, before, after in zip(
        turns, states, [*states[1:], detector.state_dict()], strict=True
    ):
        own = {names[id(item)] for module in player.modules for item in module.parameters()}
        moved = {key for key, value in before.items() if not value.equal(after[key])}
        assert moved <= own
        assert len(moved) > len(own) / 2
    assert max(norms) == pytest.approx(1e-3, rel=0.01)


@pytest.mark.parametrize("name", RIVALS)
def test_it_trains_in_mixed_precision(name):
    detector = build(name, **QUICK.get(name, {}))
    before = deepcopy(dict(detector.named_parameters()))
    train(detector, waves(16), epochs=1, precision="bf16-mixed")
    assert len(changed(before, detector)) > len(before) / 2
    assert score(detector, waves(4)).score.isfinite().all()


def test_bounded_outputs_refuse_unbounded_inputs():
    with pytest.raises(ConfigError, match="Choose minmax"):
        build("usad", normalisation="standard")


@pytest.mark.parametrize("length", [1, 7, 100, 101, 999])
def test_frames_lose_no_sample(length):
    frames, signal = Frames(build("usad", 2, length).layout), torch.randn(3, 2, length)
    split = frames.split(signal)
    assert split.shape == (3, frames.steps, frames.features)
    assert frames.steps <= 100
    assert frames.join(split).equal(signal)
    assert frames.by_channel(split)[:, -1].equal(signal[..., -frames.samples :])


def test_a_random_stretch_is_one_of_them_all():
    torch.manual_seed(0)
    frames = torch.arange(6.0).expand(50, 2, 6).mT
    assert stretches(frames, 4)[0, :, :, 0].tolist() == [[0, 1, 2, 3], [1, 2, 3, 4], [2, 3, 4, 5]]
    assert stretches(frames, 4, pick_one=True).unique(dim=0)[:, 0].equal(stretches(frames, 4)[0])


def test_calibration_spreads_over_the_whole_training_set():
    signal = torch.arange(20.0).view(20, 1, 1)
    parts = [as_batch(part) for part in signal.split(3)]
    training = Batches(parts, build("mscred", 1, 1, normalisation="none"), 20)
    assert collect(training, lambda batch: batch.signal[:, 0, 0], 4).tolist() == [0, 5, 10, 15]
