"""`evaluate.py --set`: a new run from an old one's detectors, with no training."""

from __future__ import annotations

import copy
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from omegaconf import OmegaConf

from ..data.cache import Study
from ..data.datamodule import tested_rows
from ..errors import ConfigError, DataError
from ..files import atomic, digest
from ..models.checkpoint import load_checkpoint
from ..targets import build, check_targets
from .calibration import sides_needed
from .config import Config, flatten, identity, make_config
from .fitting import needs_for
from .fold import conclude, score_column, score_sides, sides_of, write_examples, write_record
from .gathering import gather
from .launching import short_errors, unknown_key
from .plan import SHARED_KEYS, Plan, data_settings, describe, load_study, make_plan
from .run import Run, claim
from .team import Team, launch

SCORING_KEYS = ("data.masking", "data.mask_share", "data.batch_size")
TRAINING_KEYS = ("data.contamination", "data.anomaly_kinds", "data.train_kinds")
OPEN_GROUPS = ("threshold", "score", "evaluation", "data", "model", "trainer")
TRAINING_SETTINGS = ("epochs", "patience", "learning_rate", "weight_decay", "normalisation")


def rescore(
    source: Run, output: Path | None, changes: Sequence[str], allow: Collection[str]
) -> Run:
    """The source run is left as it is. The new one defaults to a folder inside it."""
    for group in ("data", "view", "model", "protocol", "threshold"):
        check_targets(source.config[group], group, allow, source.path / "config.yaml")
    config = changed_config(source.config, changes)
    config["source_run"] = source.study["fingerprint"]
    output = output or source.path / "evaluations" / digest(identity(config), 8)
    single = config["trainer"] | {"accelerator": "auto", "devices": 1, "num_nodes": 1}
    if any(change.startswith("trainer.accelerator=") for change in changes):
        single["accelerator"] = config["trainer"]["accelerator"]
    launch(single, partial(_rescore, source, output, config, allow))
    gather(Run(output))
    return Run(output)


def changed_config(original: Config, changes: Sequence[str]) -> Config:
    config = copy.deepcopy(original)
    pairs = [change.partition("=") for change in changes]
    # Whole groups first, so that their keys can be set in the same command.
    for key, equals, text in sorted(pairs, key=lambda pair: "." in pair[0]):
        if not equals:
            raise ConfigError(f"--set takes KEY=VALUE, not {key!r}.")
        known = dict(flatten(config))
        if key in ("threshold", "data"):
            with short_errors([]):
                node = make_config([f"{key}={text}"])[key]
            shared = {name: config["data"][name] for name in (*SHARED_KEYS, "strict", "cache")}
            config[key] = node | shared if key == "data" else node
            config["names"][key] = text
            continue
        if key not in known and key not in ("model", "view", "protocol", "experiment"):
            raise ConfigError(unknown_key(key, [*known, "threshold", "data"]))
        group, _, setting = key.partition(".")
        is_training = key in TRAINING_KEYS or (
            group == "model" and setting in ("", *TRAINING_SETTINGS)
        )
        if group not in OPEN_GROUPS or is_training:
            raise ConfigError(f"{key} decides how a detector is trained. Give it to train.py.")
        *parents, leaf = key.split(".")
        node = config
        for parent in parents:
            node = node[parent]
        if key == "data.root":
            node[leaf] = str(Path(text).expanduser().resolve())
        else:
            node[leaf] = OmegaConf.to_container(OmegaConf.from_dotlist([f"value={text}"]))["value"]  # type: ignore[call-overload, index]
    return config


def _rescore(source: Run, output: Path, config: Config, allow: Collection[str], team: Team) -> None:
    old, new = identity(source.config), identity(config)
    changed = {key for key in old | new if old.get(key) != new.get(key)}
    scores_anew = any(key.startswith("model.") or key in SCORING_KEYS for key in changed)
    other_data = any(key.startswith("data.") and key not in SCORING_KEYS for key in changed)
    threshold, settings = build(config["threshold"], "threshold"), data_settings(config)
    done = [name for name, record in source.records.items() if record["error"] is None]
    if not done:
        raise DataError(f"Every fold of {source.path} failed, so it has no detector.")
    opened = partial(load_checkpoint, allow=allow, model=config["model"])
    first = opened(source.checkpoint_path(done[0]))
    study, facts = None, source.study
    if other_data:
        study = load_study(config, first.view)
        facts = describe(study, done, source.study["deploys"])
        dealt = _deal(source, study, done)
    if not scores_anew:
        score_column(config, source.fold_windows(done[0]))  # refuses an unknown variant in time
    run = claim(output, config, facts)

    @cache
    def original_plan() -> Plan:
        plan = make_plan(source.config)
        if describe(plan.study, [], False)["fingerprint"] != source.study["fingerprint"]:
            raise DataError(f"The data of {source.path} has changed since it was trained.")
        return replace(plan, threshold=threshold, config=config)

    for name in run.folds:
        table, record = source.fold_windows(name), source.records[name]
        if record["error"] is not None:
            write_record(run, name, table, record)
            continue
        checkpoint = opened(source.checkpoint_path(name))
        checkpoint = replace(checkpoint, masking=settings.masking, mask_share=settings.mask_share)
        detector = checkpoint.detector.to(team.device)
        needs, windows = needs_for(detector, settings), None
        lacks_training = (
            "training" in sides_needed(threshold, table) and not table.side.eq("training").any()
        )
        if scores_anew or lacks_training:
            plan = original_plan()
            data = plan.data(next(fold for fold in plan.folds if fold.name == name))
            data.training = np.setdiff1d(data.training, record["cleaned_rows"])
            windows = data.windows
            table = score_sides(detector, windows, sides_of(data, threshold), needs, team)
        if study is not None:
            windows = study.windows
            rows = np.flatnonzero(windows.table.subject.isin(dealt[name]))
            test = {"test": tested_rows(windows, rows, settings)}
            table = pd.concat(
                [table[table.side != "test"], score_sides(detector, windows, test, needs, team)]
            )
            if seen := sorted(set(dealt[name]) & set(record["trained_on"])):
                warning = (
                    f"Subjects named {', '.join(seen[:5])} were in training too. "
                    "If they are the same people, these figures are not held-out ones."
                )
                record = record | {"warnings": [*record["warnings"], warning]}
        if windows is not None:
            shown = table[table.side == "test"] if study is not None else table
            record = record | write_examples(run, name, detector, windows, shown, needs)
        elif record["examples"]:
            with atomic(run.fold_folder(name) / "examples.npz") as scratch:
                scratch.write_bytes((source.fold_folder(name) / "examples.npz").read_bytes())
        conclude(run, name, config, threshold, checkpoint, table, record)


def _deal(source: Run, study: Study, folds: Sequence[str]) -> dict[str, list[str]]:
    """Each subject goes to one fold: the one that tested that name before, or else in turn."""
    tested = dict(zip(source.scores.subject, source.scores.fold, strict=True))
    dealt: dict[str, list[str]] = {name: [] for name in folds}
    for number, subject in enumerate(sorted(set(study.windows.column("subject")))):
        dealt.get(tested.get(subject, ""), dealt[folds[number % len(folds)]]).append(subject)
    return dealt
