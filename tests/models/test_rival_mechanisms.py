"""Each of UniTS's rivals keeps the mechanism that defines it."""

import math

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.stats import multivariate_normal
from torch.autograd.functional import jacobian
from torch.nn.functional import mse_loss

from physioad.models.cae_m import mean_discrepancy
from physioad.models.dagmm import Mixture
from physioad.models.hypad import into_ball, mobius_add, poincare_distance
from physioad.models.layers.gaussian import Gaussian
from physioad.models.layers.graph_attention import GraphAttention
from physioad.models.lstm_ndt import dynamic_limit, smoothed
from physioad.models.mscred import signature_matrices
from physioad.models.omni_anomaly import PlanarFlow
from physioad.models.tadgan import critic_loss
from support.small_detectors import as_batch, build, score, train, waves

assert_close = torch.testing.assert_close


def slope(value, module):
    slopes = torch.autograd.grad(
        value, list(module.parameters()), retain_graph=True, materialize_grads=True
    )
    return torch.cat([item.flatten() for item in slopes])


def test_usad_pulls_the_second_decoder_both_ways(monkeypatch):
    detector, signal = build("usad", max_opposition=1.0), waves(8).sigmoid()
    second = detector.network.decoders[1]
    assert detector.opposition == 0
    monkeypatch.setattr(type(detector), "current_epoch", 10**6)
    pulls = [slope(player.objective(signal), second) for player in detector.players()]
    assert torch.cosine_similarity(*pulls, dim=0) < -0.999
    assert build("usad").opposition == 0.4


def test_tranad_focuses_on_its_first_error_and_its_decoders_are_opposed():
    detector, signal = build("tranad", evolution=1e6, max_opposition=1.0).eval(), waves(8).sigmoid()
    focuses = []
    detector.network.encoder.register_forward_pre_hook(lambda _, given: focuses.append(given[1]))
    first, _, focused = detector.network(signal.mT)
    assert not focuses[0].any()
    assert_close(focuses[1], (first - signal.mT).square())
    error = mse_loss(focused, signal.mT)
    assert_close(detector.losses(signal), (error, -error))


def test_lstm_ndt_forecasts_each_channel_from_its_own_past():
    detector = build("lstm_ndt", 2, 4).eval()
    slopes = jacobian(lambda signal: detector.forecast(signal[None])[0][0].T, waves(1, 2, 4)[0])
    own_past = torch.eye(2)[:, None, :, None] * torch.ones(3, 4).tril()[None, :, None]
    assert (slopes != 0).equal(own_past.bool())


def test_lstm_ndt_smooths_errors_and_sets_its_limit_below_the_outliers():
    errors = torch.rand(200, 10, generator=torch.Generator().manual_seed(0))
    expected = pd.Series([0, *errors[0].tolist()]).ewm(span=5, adjust=False).mean()[1:]
    assert smoothed(errors[..., None], 5)[0, :, 0].numpy() == pytest.approx(expected, abs=1e-6)
    errors[::20, 3] = 1.6  # many small runs, which are too dear to flag
    errors[7, 4:7] = 5.0
    assert 1.6 < dynamic_limit(errors) < 5
    assert dynamic_limit(torch.ones(5, 3)) == 1


def test_cae_m_penalises_codes_that_are_not_gaussian_and_scores_its_predictions():
    detector, batch = build("cae_m"), as_batch(waves(16))
    first, second = torch.randn(2, 300, 4)
    assert 20 * mean_discrepancy(first, second) < mean_discrepancy(first + 1, second)
    assert slope(detector.loss(batch)["discrepancy"], detector.autoencoder.encoder).any()
    scores = detector.score(batch).score.mean()
    assert slope(scores, detector.predictors.autoregression).all()
    assert slope(scores, detector.predictors.attention).any()


def test_dagmm_energy_is_the_mixtures_negative_log_likelihood():
    torch.manual_seed(0)
    points, memberships = torch.randn(50, 3), torch.randn(50, 2).softmax(1)
    density = sum(
        shares.mean()
        * multivariate_normal(
            np.average(points, axis=0, weights=shares),
            np.cov(points.T, aweights=shares, bias=True) + 1e-3 * np.eye(3),
        ).pdf(points)
        for shares in memberships.T.numpy()
    )
    energy = Mixture.estimate(points, memberships).energy(points)
    assert energy.numpy() == pytest.approx(-np.log(density), rel=1e-4)


def test_dagmm_trains_on_the_energy_and_scores_by_it():
    detector = train(build("dagmm"), signal := waves(32), epochs=1)
    assert slope(detector.loss(as_batch(signal))["energy"], detector.network.encoder).any()
    before = score(detector, signal).score
    detector.memory["weights"] = detector.memory["weights"] / math.e
    assert_close(score(detector, signal).score, before + 1)


def test_a_planar_flow_reports_its_jacobian_and_stays_invertible():
    torch.manual_seed(0)
    flow, latent = PlanarFlow(3), 0.1 * torch.randn(3)
    flow.direction.data = -9 * flow.plane.weight.data[0]
    determinant = jacobian(lambda point: flow(point)[0], latent).det()
    assert determinant > 0
    assert_close(flow(latent)[1], determinant.log(), atol=1e-4, rtol=0)


def test_omni_anomaly_links_its_latents_through_time():
    network, noise = build("omni_anomaly").network, torch.zeros(1, 8, 3, requires_grad=True)
    latents, _ = network.infer(waves(1).mT, noise)
    (reach,) = torch.autograd.grad(latents[0, 2].sum(), noise)
    assert reach[0].any(1).tolist() == [True] * 3 + [False] * 5
    assert_close(network.prior(latents).mean[:, 1:], latents[:, :-1])


def test_gaussians_agree_with_torch():
    mean, deviation, values = torch.rand(3, 20) + 0.1
    ours, theirs = Gaussian(mean, deviation), torch.distributions.Normal(mean, deviation)
    assert_close(ours.surprise(values), -theirs.log_prob(values))
    standard = torch.distributions.Normal(0, 1)
    assert_close(ours.divergence(), torch.distributions.kl_divergence(theirs, standard))


def test_graph_attention_agrees_with_the_pairwise_form():
    attention, nodes = GraphAttention(3), torch.randn(4, 3)
    weight, bias = attention.halves.weight.flatten(), attention.halves.bias.sum()
    logits = torch.stack([torch.cat([i, j]) @ weight + bias for i in nodes for j in nodes])
    assert_close(attention(nodes), torch.maximum(logits, 0.2 * logits).view(4, 4).softmax(1))


def test_mtad_gat_scores_through_both_graphs_and_both_heads():
    detector, signal = build("mtad_gat", history=4), waves(4)
    scores, network = detector.score(as_batch(signal)), detector.network
    for part in (network.over_channels, network.over_time, network.forecaster, network.likelihood):
        assert slope(scores.score.sum(), part).any()
    signal[..., -1] += 1
    assert_close(
        score(detector, signal).traces["forecast"], scores.traces["forecast"], equal_nan=True
    )


def test_gdn_learns_its_graph_and_listens_to_it_alone():
    detector = build("gdn", 6, 4, width=8, neighbours=1, learning_rate=3e-2)
    before = detector.network.edges()
    signal = torch.cat([waves(64, 3, 4), waves(64, 3, 4, seed=1)], dim=1)
    edges = train(detector, signal, epochs=5).network.edges()
    assert not edges.equal(before)
    assert edges.sum(1).tolist() == [2] * 6
    slopes = jacobian(lambda given: detector.forecast(given)[0].sum((0, 1)), signal)
    assert slopes.any(1).any(2).equal(edges)


def test_gdn_scales_errors_by_the_training_median_and_range():
    detector = train(build("gdn", 1, 2), signal := waves(101, 1, 2), epochs=1)
    low, median, high = score(detector, signal).score.quantile(torch.tensor([0.25, 0.5, 0.75]))
    assert abs(median) < 1e-4
    assert 0.9 < high - low < 1


def test_mad_gan_searches_for_the_noise_behind_a_window():
    detector = build("mad_gan", search_steps=100).eval().requires_grad_(False)
    detector.generator[-1].weight *= 10
    own = detector.fakes(4)
    with torch.inference_mode():
        found = detector.closest_fake(as_batch(own))
    assert mse_loss(found, own) < 0.05 * mse_loss(detector.fakes(4), own)


def test_mad_gan_blends_in_a_discriminator_that_knows_real_windows():
    detector = build("mad_gan", generator_steps=1, search_steps=1, learning_rate=2e-2)
    detector.generator_loss = lambda signal: 0 * detector.fakes(1).sum()  # it never improves
    scores = score(train(detector, signal := waves(64), epochs=8), signal)
    assert detector.realness(detector.normaliser(signal)).mean() > 1
    assert detector.realness(detector.fakes(64)).mean() < -1
    residual, doubt = scores.variants.values()
    assert_close(scores.score, 0.2 * residual + 0.8 * doubt)


def test_mscred_sees_products_of_channels_at_three_scales():
    signal = waves(1, 3, 60)
    matrices = signature_matrices(signal)[0]
    assert matrices.shape == (5, 3, 3, 3)
    for step, scale, start, end in [(4, 0, 50, 60), (4, 1, 30, 60), (4, 2, 0, 60), (0, 1, 0, 20)]:
        expected = (signal[0, 0, start:end] * signal[0, 2, start:end]).mean()
        assert_close(matrices[step, scale, 0, 2], expected)
    network, given = build("mscred").network, matrices[None].requires_grad_()
    rebuilt = network(given).square().sum()
    assert all(slope(rebuilt, memory.from_state).any() for memory in network.memories)
    assert torch.autograd.grad(rebuilt, given)[0].flatten(2).all()


def test_tadgan_critics_have_the_wasserstein_loss_with_a_slope_penalty():
    critic, real, fake = torch.nn.Linear(2, 1), torch.ones(5, 2), torch.zeros(5, 2)
    critic.weight.data = torch.tensor([[3.0, 4.0]])
    assert critic_loss(critic, real, fake).item() == pytest.approx(-7 + 10 * (5 - 1) ** 2)


def test_tadgan_plays_against_both_critics_and_forgives_a_delay():
    detector = build("tadgan")
    loss = detector.cycle_loss(waves(4).sigmoid())
    assert slope(loss, detector.window_critic).any()
    assert slope(loss, detector.latent_critic).any()
    pulse = torch.eye(8)[None, 2:3]
    assert detector.distance(pulse, pulse.roll(2)) == 0
    assert detector.distance(pulse, 0 * pulse) == 1


def test_hypad_measures_in_the_poincare_ball():
    torch.manual_seed(0)
    first, second, shift = into_ball(0.5 * torch.randn(3, 20, 4).double())
    room = (1 - first.square().sum(1)) * (1 - second.square().sum(1))
    distance = poincare_distance(first, second)
    assert_close(distance, torch.acosh(1 + 2 * (first - second).square().sum(1) / room))
    assert_close(poincare_distance(mobius_add(shift, first), mobius_add(shift, second)), distance)


def test_hypad_weighs_the_distance_by_its_certainty():
    detector = train(build("hypad", critic_steps=1), signal := waves(8), epochs=1)
    scores = score(detector, signal)
    real = detector.embed(2 * detector.normaliser(signal) - 1)
    rebuilt = detector.embed(2 * scores.traces["reconstruction"] - 1)
    expected = poincare_distance(real, rebuilt) * rebuilt.norm(dim=1) * scores.variants["critic"]
    assert_close(scores.score, expected)
    assert detector.embed(1e6 * signal).norm(dim=1).max() < 1
