import argparse
import hashlib
from fractions import Fraction

import pytest
import torch

from physioad.errors import ConfigError, PhysioadError
from support.file_server import serving
from support.small_detectors import build


def published_state(width=32):
    """The layout of the authors' pre-training checkpoints, written out apart from our network."""
    shapes = {
        "prompt_tokens.ETTh1": (1, 7, 10, width),
        "mask_tokens.ETTh1": (1, 7, 1, width),
        "cls_tokens.CLS_Blink": (1, 4, 1, width),
        "old.cls_prompts.Blink": (1, 4, 1, width),
        "patch_embeddings.value_embedding.weight": (width, 16),
        "position_embedding.pe": (1, 1, 5000, width),
        "cls_head.cross_att.q.weight": (width, width),
        "cls_head.cross_att.kv.weight": (2 * width, width),
    }

    def layer(name, *shape, weight="weight"):
        shapes.update({f"{name}.{weight}": shape, f"{name}.bias": shape[:1]})

    layer("prompt2forecat", 128, 128, weight="weights")
    for block in ("blocks.0", "blocks.1", "blocks.2"):
        for axis in ("seq", "var"):
            part = f"{block}.{axis}_att_block"
            shapes[f"{part}.attn_{axis}.qkv.weight"] = (3 * width, width)
            layer(f"{part}.norm1", width)
            layer(f"{part}.attn_{axis}.proj", width, width)
            layer(f"{part}.ls1.gate", 1, width)
            layer(f"{part}.proj", width, width)
        layer(f"{block}.dynamic_mlp.norm2", width)
        layer(f"{block}.dynamic_mlp.mlp.fc1", 8 * width, width, 3)
        layer(f"{block}.dynamic_mlp.mlp.seq_fc", 2 * width, 2 * width, weight="weights")
        layer(f"{block}.dynamic_mlp.mlp.prompt_fc", 10, 2 * width, weight="weights")
        layer(f"{block}.dynamic_mlp.mlp.fc2", width, 8 * width)
        layer(f"{block}.dynamic_mlp.ls2.gate", 1, width)
    for head in ("forecast_head", "pretrain_head"):
        layer(f"{head}.proj_in", width, width)
        layer(f"{head}.mlp.fc1", 4 * width, width)
        layer(f"{head}.mlp.fc2", width, 4 * width)
        layer(f"{head}.proj_out", 16, width)
        layer(f"{head}.pos_proj", 128, 128, weight="weights")
    layer("cls_head.proj_in", width, width)
    layer("cls_head.cross_att.proj", width, width)
    layer("cls_head.mlp.norm2", width)
    layer("cls_head.mlp.mlp.fc1", 8 * width, width)
    layer("cls_head.mlp.mlp.fc2", width, 8 * width)
    layer("cls_head.mlp.ls2.gate", 1, width)
    return {key: torch.randn(shape) for key, shape in shapes.items()}


def publish(path, state, **more):
    student = {f"module.{key}": value for key, value in state.items()}
    arguments = argparse.Namespace(d_model=32, task="pretrain")
    torch.save({"student": student, "optimizer": {}, "epoch": 9, "args": arguments} | more, path)
    return path


def loaded(source, name="units", **settings):
    detector = build(name, length=20, weights=str(source), **settings)
    detector.prepare(None)
    return detector


@pytest.mark.parametrize(
    ("name", "settings", "count"),
    [("units", {}, 102), ("units", {"scoring": "masked"}, 104), ("units_pretrain", {}, 128)],
)
def test_a_published_file_fills_all_but_the_tokens(tmp_path, name, settings, count):
    path = publish(tmp_path / "x32.pth", state := published_state())
    detector = loaded(path, name, **settings)
    ours = detector.network.state_dict()
    assert sum(key in state and value.equal(state[key]) for key, value in ours.items()) == count
    assert all(key.startswith("tokens.") for key in ours.keys() - state.keys())
    fingerprint = hashlib.sha256(path.read_bytes()).hexdigest()[:16]
    assert f"{path} ({count} tensors, SHA-256 {fingerprint})" in detector.notes()["initial weights"]


def test_the_origin_outlives_the_file(tmp_path):
    detector = loaded(path := publish(tmp_path / "größe.pth", published_state()))
    path.unlink()
    reopened = build("units", length=20, weights=str(path))
    reopened.load_state_dict(detector.state_dict())
    assert reopened.notes() == detector.notes()
    assert "größe.pth" in reopened.notes()["initial weights"]


def test_training_from_scratch_says_so():
    detector = build("units")
    detector.prepare(None)
    assert "from scratch" in detector.notes()["initial weights"]


def test_a_url_is_fetched_once_and_a_failure_is_no_fallback(tmp_path):
    with serving(tmp_path) as server:
        server.files["x32.pth"] = publish(tmp_path / "x32.pth", published_state()).read_bytes()
        for _ in range(2):
            assert server.url in loaded(f"{server.url}/x32.pth").notes()["initial weights"]
        assert len(server.requests) == 1
        with pytest.raises(PhysioadError, match=r"absent\.pth"):
            loaded(f"{server.url}/absent.pth")


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("blocks.2.var_att_block.proj.bias", None, "lacks 1 tensors, such as blocks.2.var"),
        ("blocks.3.norm.bias", torch.zeros(32), "unknown tensors, such as blocks.3"),
        ("forecast_head.proj_out.bias", torch.zeros(8), r"not of shape \(16,\)"),
        ("forecast_head.proj_out.bias", torch.full((16,), torch.nan), "not finite"),
        ("patch_embeddings.value_embedding.weight", None, "no UniTS weights"),
    ],
)
def test_loading_is_strict(tmp_path, key, value, message):
    state = {
        name: item for name, item in (published_state() | {key: value}).items() if item is not None
    }
    with pytest.raises(ConfigError, match=message):
        loaded(publish(tmp_path / "w.pth", state))


def test_another_width_names_the_mend(tmp_path):
    with pytest.raises(ConfigError, match=r"Set model\.width=64"):
        loaded(publish(tmp_path / "w.pth", published_state(64)))


def test_unusable_files_are_refused(tmp_path):
    whole = publish(tmp_path / "objects.pth", published_state(), extra=Fraction(1, 3)).read_bytes()
    for name, content in {"cut": whole[:9000], "empty": b"", "page": b"<html>Sign in"}.items():
        (tmp_path / f"{name}.pth").write_bytes(content)
    torch.save([torch.zeros(1)], tmp_path / "list.pth")
    for name in ("objects", "cut", "empty", "page", "list", "absent"):
        with pytest.raises(ConfigError, match=rf"model\.weights: .*{name}\.pth"):
            loaded(tmp_path / f"{name}.pth")
