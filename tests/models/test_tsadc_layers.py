from itertools import pairwise

import numpy as np
import pytest
import torch
from torch import nn

from physioad.data.masking import STRATEGIES, draw_masks
from physioad.models.layers.channel_graph import (
    GraphLayers,
    GraphLearner,
    TimeThenGraph,
    neighbour_graph,
    regularisers,
)
from physioad.models.layers.diffusion import Decontaminator, NoisePath
from physioad.models.layers.mask_patterns import covering, repeated


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def masks(strategy="bom", share=0.25, shape=(6, 3, 40)):
    return torch.from_numpy(draw_masks(strategy, share, np.arange(shape[0]), *shape[1:]))


class Formula(nn.Module):
    def forward(self, noisy, step, condition):
        return torch.sin(noisy + step[:, None, None])


def test_the_loss_is_the_noise_error_on_masked_samples():
    model = Decontaminator(Formula(), 200, 0.02, "noise")
    signal, noise, observed = torch.randn(6, 3, 40), torch.randn(6, 3, 40), masks()
    step = torch.tensor([0, 1, 20, 100, 150, 199])
    kept = (1 - torch.linspace(1e-4, 0.02, 200).double()).cumprod(0)[step, None, None].float()
    predicted = Formula()(kept.sqrt() * signal + (1 - kept).sqrt() * noise, step, None)
    estimate, loss = model(signal, observed, step, noise)
    expected = (predicted - noise)[~observed].reshape(6, -1).square().mean(1)
    torch.testing.assert_close(loss, expected, atol=1e-3, rtol=1e-3)
    assert torch.equal(estimate[observed], signal[observed])


def test_the_full_chain_is_equation_3():
    model = Decontaminator(Formula(), 30, 0.02, "noise")
    draws, observed = torch.randn(31, 6, 3, 40), masks()
    beta = torch.linspace(1e-4, 0.02, 30)
    kept, state = (1 - beta).cumprod(0), draws[30]
    path = NoisePath(((1 - model.kept) / model.kept).tolist(), draws.__getitem__)
    for step in reversed(range(30)):
        predicted = torch.sin(state + step)
        state = (state - beta[step] / (1 - kept[step]).sqrt() * predicted) / (1 - beta[step]).sqrt()
        if step:
            variance = (1 - kept[step - 1]) / (1 - kept[step]) * beta[step]
            state += variance.sqrt() * path.between(step, step - 1)
    filled = model.sample(torch.randn(6, 3, 40), observed, 30, draws.__getitem__)
    torch.testing.assert_close(filled[~observed], state[~observed], atol=1e-3, rtol=1e-3)


@pytest.mark.parametrize("stride", [1, 7])
def test_the_noise_of_each_stride_is_independent_and_standard(stride):
    # With unit vectors for draws, inner products are exact covariances.
    path = NoisePath(torch.rand(30).double().cumsum(0).tolist(), torch.eye(31).double().__getitem__)
    strides = pairwise(range(29, -1, -stride))
    noise = torch.stack([path.start, *(path.between(*pair) for pair in strides)])
    torch.testing.assert_close(noise @ noise.T, torch.eye(len(noise)).double())


def test_a_perfect_denoiser_gives_its_distribution_and_strides_follow_the_full_chain():
    class Gaussian(nn.Module):  # the posterior mean for signals drawn from N(2, 1)
        def forward(self, noisy, step, condition):
            root = model.kept[step, None, None].sqrt()
            return 2 + root * (noisy - 2 * root)

    model = Decontaminator(Gaussian(), 200, 0.1, "signal")
    signal, draws = torch.zeros(1, 1, 4000), torch.randn(201, 1, 1, 4000)
    full, strided = (
        model.sample(signal, signal.bool(), steps, draws.__getitem__).flatten()
        for steps in (200, 10)
    )
    assert (full.mean(), full.std()) == pytest.approx((2, 1), abs=0.06)
    assert np.corrcoef(full, strided)[0, 1] > 0.85


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("share", [0.02, 0.25, 0.33, 0.9])
@pytest.mark.parametrize("period", [None, 12, 500])
def test_covering_masks_hide_each_sample_once(strategy, share, period):
    observed = masks(strategy, share, (6, 3, 101))
    before = observed.clone()
    several = torch.stack(covering(observed, 4, period))
    assert ((~several).sum(0) == 1).all()
    assert (~several[0]).any(-1).all()
    assert torch.equal(observed, before)


def test_a_blackout_is_covered_by_the_other_blocks_and_repeats_in_shorter_gaps():
    observed = masks()
    for mask in covering(observed, 4):
        assert ((~mask).unflatten(-1, (4, 10)).all(-1).sum(-1) == 1).all()
    assert torch.equal(repeated(observed, 8), observed[..., ::5].repeat(1, 1, 5))


def test_neighbours_are_the_nearest_by_cosine():
    nodes = torch.tensor([[1.0, 0], [4, 3], [0, 2], [-1, 0]])
    expected = [[1, 0.8, 0, 0], [0.8, 1, 0.3, 0], [0, 0.3, 1, 0], [0, 0, 0, 1]]
    torch.testing.assert_close(neighbour_graph(nodes, 2), torch.tensor(expected))


def test_the_graph_blends_attention_with_neighbours_and_is_pruned():
    learner, nodes = GraphLearner(4, 3, 0.6, 0.1), torch.randn(6, 4)
    attention = (learner.query(nodes) @ learner.key(nodes).T / 2).softmax(1)
    blend = 0.6 * neighbour_graph(nodes, 3) + 0.2 * (attention + attention.T)
    assert (blend <= 0.1).any()
    torch.testing.assert_close(learner(nodes), torch.where(blend > 0.1, blend, 0))


def test_regularisers_equal_their_matrix_forms():
    nodes, adjacency = torch.randn(5, 4), torch.rand(5, 5)
    adjacency = adjacency + adjacency.T
    root = torch.diag(adjacency.sum(1) ** -0.5)
    laplacian = torch.eye(5) - root @ adjacency @ root
    expected = {
        "smoothness": torch.trace(nodes.T @ laplacian @ nodes) / (25 * 16),
        "sparsity": torch.linalg.matrix_norm(adjacency) ** 2 / 25,
        "connectivity": -(adjacency @ torch.ones(5)).log().sum() / 5,
    }
    torch.testing.assert_close(regularisers(nodes, adjacency), expected)


def test_gin_sums_neighbours_by_edge_weight_at_every_step():
    layers, hidden, adjacency = GraphLayers(4, 1), torch.randn(2, 3, 5, 4), torch.rand(2, 3, 3)
    summed = hidden + torch.einsum("gij,gjtu->gitu", adjacency, hidden)
    torch.testing.assert_close(layers(hidden, adjacency), layers.layers[0].nn[1:](summed))


def test_each_interval_has_its_own_graph_and_the_last_may_be_short():
    encoder, seen = TimeThenGraph(3, width=4, patch=1, interval=10), {}
    encoder.temporal.register_forward_hook(lambda _, __, output: seen.update(hidden=output))
    encoder.learner.register_forward_hook(lambda _, inputs, __: seen.update(nodes=inputs[0]))
    assert encoder(torch.randn(1, 3, 23))[0].shape == (1, 3, 23, 4)
    means = torch.stack([part.mean(1) for part in seen["hidden"].split(10, 1)])
    torch.testing.assert_close(seen["nodes"], means)
