"""One training step of TSAD-C at the paper's size, on noise of the paper's shape.

python benchmarks/tsadc_paper_step.py [icbeb dodh tusz] [--batch N] [--device cuda] [--mixed]
"""

import argparse
import time

import numpy as np
import torch

from physioad.data.layout import Layout
from physioad.data.loaders import make_batch
from physioad.data.windows import Windows
from physioad.experiments.config import make_config
from physioad.experiments.plan import data_settings
from physioad.models.factory import build_detector

CHANNEL_COUNTS = {"icbeb": 12, "dodh": 16, "tusz": 19}


def step(name, options):
    config, count = make_config([f"experiment=tsadc_{name}"]), CHANNEL_COUNTS[name]
    rate_hz = config["view"]["rate_hz"]
    length = round(config["view"]["seconds"] * rate_hz)
    layout = Layout(tuple(map(str, range(count))), ("",) * count, ("",) * count, rate_hz, length)
    detector = build_detector(config["model"], layout).to(options.device)
    noise = np.random.default_rng().normal(size=(options.batch, count, length))
    arrays = Windows.from_arrays(noise, layout).read(np.arange(options.batch))
    batch = make_batch(arrays, detector.batch_options(data_settings(config)))
    optimiser, start = detector.optimiser(detector.parameters()), time.perf_counter()
    with torch.autocast(detector.device.type, torch.bfloat16, enabled=options.mixed):
        loss = sum(detector.loss(detector.normalised(batch)).values())
    loss.backward()
    optimiser.step()
    assert all(parameter.isfinite().all() for parameter in detector.parameters())
    print(
        f"{name}: {noise.shape}, {detector.notes()['parameters']} parameters, "
        f"loss {loss.item():.3f}, {time.perf_counter() - start:.0f} s"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("studies", nargs="*", default=list(CHANNEL_COUNTS))
    parser.add_argument("--batch", type=int, default=1)
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--mixed", action="store_true", help="bfloat16 mixed precision")
    options = parser.parse_args()
    for name in options.studies:
        step(name, options)
