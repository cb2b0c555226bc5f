"""`evaluate.py --set`: a new run from an old one's detectors, with no training."""

import copy
from collections.abc import Collection, Sequence
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from omegaconf import OmegaConf

from ..data.cache import WindowedData
from ..data.datamodule import tested_rows
from ..errors import ConfigError, DataError
from ..files import atomic, digest
from ..models.base import Detector
from ..models.checkpoint import load_checkpoint
from ..models.fitting import rescale
from ..models.settings import training_settings_of
from ..targets import barring_features, check_targets, find_target
from .config import Config, flatten, identity, make_config, merged, study_code
from .distributed import Ranks, on_one_device
from .evaluator import Evaluator, score_column, score_sides
from .fold import save_fold, score_fold, write_examples, write_record
from .gathering import gather
from .launching import short_errors, unknown_key
from .plan import SHARED_KEYS, Plan, data_settings, describe, load_windows, make_plan
from .run import REPORT_ARRAYS, Run, check_code, claim

SCORING_KEYS = ("data.masking", "data.mask_share", "data.batch_size")
TRAINING_KEYS = (
    *("data.contamination", "data.anomaly_kinds", "data.train_kinds", "data.drop_poor_quality"),
)
OPEN_GROUPS = ("threshold", "score", "evaluation", "data", "model", "trainer")


def rescore(
    source: Run, output: Path | None, changes: Sequence[str], allow: Collection[str]
) -> Run:
    """Make a run of `source`'s detectors under changed settings: at `output`, or inside it."""
    origin = source.path / "config.yaml"
    built = {key: source.config[key] for key in ("data", "view", "model", "protocol", "threshold")}
    for group, settings in built.items():
        check_targets(settings, group, allow, origin)
    config = changed_config(source.config, changes)
    config["source_run"] = source.study["fingerprint"]
    output = output or source.path / "evaluations" / digest(identity(config), 8)
    is_chosen = any(change.startswith("trainer.accelerator=") for change in changes)
    ranks = on_one_device(config["trainer"] if is_chosen else {"accelerator": "auto"})
    with barring_features(list(built.values()), allow, origin):
        _rescore(source, output, config, allow, ranks)
    (output / "metrics.json").unlink(missing_ok=True)  # of an earlier call
    gather(Run(output))
    return Run(output)


def changed_config(original: Config, changes: Sequence[str]) -> Config:
    """Return the config with each KEY=VALUE applied. A key that needs training is refused."""
    config = copy.deepcopy(original)
    config["data"].setdefault("drop_poor_quality", None)  # release 0.1 had no such key
    pairs = [change.partition("=") for change in changes]
    # Choices of groups first, so that their keys can be set in the same command.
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
        *parents, leaf = key.split(".")
        if key == "model" or key in TRAINING_KEYS or key.partition(".")[0] not in OPEN_GROUPS:
            raise _needs_training(key)
        node = config
        for depth, parent in enumerate(parents, 1):
            node = node[parent]
            if key.startswith("model.") and "_target_" in node:  # the model, or a member of it
                names = {".".join([*parents[depth:], leaf]), [*parents, leaf][depth]}
                if names & training_settings_of(find_target(node, "model")):
                    raise _needs_training(key)
        if key == "data.root":
            node[leaf] = str(Path(text).expanduser().resolve())
        else:
            node[leaf] = OmegaConf.to_container(OmegaConf.from_dotlist([f"value={text}"]))["value"]  # type: ignore[call-overload, index]
    return config


def _needs_training(key: str) -> ConfigError:
    return ConfigError(f"{key} decides how a detector is trained. Give it to train.py.")


def _rescore(
    source: Run, output: Path, config: Config, allow: Collection[str], ranks: Ranks
) -> None:
    old, new = identity(source.config), identity(config)
    changed = {key for key in old | new if old.get(key) != new.get(key)}
    scores_anew = any(key.startswith("model.") or key in SCORING_KEYS for key in changed)
    other_data = any(key.startswith("data.") and key not in SCORING_KEYS for key in changed)
    evaluator, settings = Evaluator(config), data_settings(config)
    done = [name for name, record in source.records.items() if record["error"] is None]
    if not done:
        raise DataError(f"Every fold of {source.path} failed, so it has no detector.")

    def opened(name: str) -> Detector:
        stored = load_checkpoint(path := source.checkpoint_path(name), allow)
        if not any(key.startswith("model.") for key in changed):
            return stored
        return load_checkpoint(path, allow, **merged(stored.constructor_settings, config["model"]))

    def refuse_edited_code() -> None:
        # Its scores must not be mixed with the stored ones and their thresholds.
        check_code(source, study_code({"view": config["view"]}, first.code_names()))

    first = opened(done[0])
    study, facts = None, source.study
    if other_data or scores_anew:
        refuse_edited_code()
    if other_data:
        study = load_windows(config, first.deployment.build_view(allow, source.path))
        facts = describe(study, done, source.study["deploys"])
        dealt = _deal(source, study, done)
    if not scores_anew:  # refuse an unknown variant before anything is written
        score_column(config["score"], source.fold_windows(done[0]))
    run = claim(output, config, facts)

    @cache
    def original_plan() -> Plan:
        refuse_edited_code()
        plan = make_plan(changed_config(source.config, []))
        if describe(plan.study, [], False)["fingerprint"] != source.study["fingerprint"]:
            raise DataError(f"The data of {source.path} has changed since it was trained.")
        return Plan(config, plan.study, plan.folds)

    for name in run.folds:
        table, record = source.fold_windows(name), source.records[name]
        if record["error"] is not None:
            write_record(run, name, table, record)
            continue
        detector, windows = opened(name).to(ranks.device), None
        detector.deployment.masking = settings.masking
        detector.deployment.mask_share = settings.mask_share
        options, scored = detector.batch_options(settings), set(table.side.unique())
        if scores_anew or "training" in {*evaluator.threshold.calibration_sides(scored)} - scored:
            plan = original_plan()
            data = plan.data(plan.fold(name))
            data.training = np.setdiff1d(data.training, record["cleaned_rows"])
            windows = data.windows
            if scores_anew:
                rescale(detector, data)
            table = score_fold(detector, data, options, ranks)
        if study is not None:
            windows = study.windows
            rows = np.flatnonzero(windows.table.subject.isin(dealt[name]))
            test = {"test": tested_rows(windows, rows, settings)}
            table = pd.concat(
                [table[table.side != "test"], score_sides(detector, windows, test, options, ranks)]
            )
            if seen := sorted(set(dealt[name]) & set(record["trained_on"])):
                warning = (
                    f"Subjects named {', '.join(seen[:5])} were in training too. "
                    "If they are the same people, these figures are not held-out ones."
                )
                record = record | {"warnings": [*record["warnings"], warning]}
        if windows is not None:
            shown = table[table.side == "test"] if study is not None else table
            record = record | write_examples(run, name, detector, windows, shown, options)
        elif record["examples"]:
            _copy("examples.npz", source.fold_folder(name), run.fold_folder(name))
        # They describe the fitted detector and its test windows, which only other data changes.
        if study is None and (source.fold_folder(name) / REPORT_ARRAYS).is_file():
            _copy(REPORT_ARRAYS, source.fold_folder(name), run.fold_folder(name))
        evaluator.set_threshold(detector, table, "cleaning" in record["uses_labels"])
        save_fold(run, name, evaluator, detector, table, record)


def _copy(name: str, source: Path, target: Path) -> None:
    with atomic(target / name) as scratch:
        scratch.write_bytes((source / name).read_bytes())


def _deal(source: Run, study: WindowedData, folds: Sequence[str]) -> dict[str, list[str]]:
    """Give each subject to the fold that tested that name before, or else to the folds in turn."""
    tested = dict(zip(source.scores.subject, source.scores.fold, strict=True))
    dealt: dict[str, list[str]] = {name: [] for name in folds}
    for number, subject in enumerate(sorted(set(study.windows.column("subject")))):
        dealt.get(tested.get(subject, ""), dealt[folds[number % len(folds)]]).append(subject)
    return dealt
