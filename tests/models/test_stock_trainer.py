"""Lightning's own pieces, used on a detector as a Lightning user would."""

import pickle
import random

import numpy as np
import pandas as pd
import pytest
import torch
from lightning.pytorch import Callback
from lightning.pytorch.callbacks import (
    EarlyStopping,
    LearningRateFinder,
    LearningRateMonitor,
    ModelCheckpoint,
    RichProgressBar,
    StochasticWeightAveraging,
    WeightAveraging,
)
from lightning.pytorch.loggers import CSVLogger
from lightning.pytorch.tuner import Tuner

import physioad
from physioad import ConfigError, DataError, Detector, Scores, make_datamodule, make_detector
from physioad.models.callbacks import epoch_history
from physioad.models.conv_ae import ConvAutoencoderDetector
from support.known import write_study
from support.runs import study
from support.trainers import fit, stock_trainer

SMALL = ["data.subjects=5", "data.trials=12", "data.usual.rate_hz=8", "protocol=split"]
KINDS = ["conv_ae", "dagmm", "usad", "robust", "ensemble"]
# The validation loss soon rises at this rate.
RESTLESS = {"learning_rate": 0.2, "patience": 2, "epochs": 30}


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def data():
    return make_datamodule(*SMALL)


def predicted(model, data, **options):
    return torch.cat([part.score for part in stock_trainer(**options).predict(model, data)]).numpy()


def losses(trainer):
    return [epoch["validation/loss"] for epoch in epoch_history(trainer)]


class Rates(Callback):
    def on_train_start(self, trainer, model):
        self.seen = []

    def on_train_batch_start(self, trainer, model, batch, index):
        if index == 0:
            self.seen.append(trainer.optimizers[-1].param_groups[0]["lr"])


@pytest.mark.parametrize(
    "overrides",
    [
        ["model=conv_ae", "model.learning_rate=0.2", "model.patience=2", "seed=3"],
        ["model=conv_ae", "model.epochs=3", "data.masking=bom", "+model.gradient_clip=0.01"],
        ["model=ensemble", "model.members.second.epochs=2", "threshold=best_f1"],
        ["model=dagmm", "model.epochs=2", "cleaning.share=0.2", "data.contamination=0.2"],
        ["model=usad", "model.epochs=3", "+model.schedule=cosine", "threshold.fit_on=both"],
    ],
    ids=lambda overrides: overrides[-1],
)
def test_a_trainer_with_no_arguments_gives_what_the_command_gives(overrides, tmp_path):
    run, data = study(tmp_path / "run", *SMALL, *overrides), make_datamodule(*SMALL, *overrides)
    model = make_detector(overrides[0].removeprefix("model="), data)
    trainer = fit(model, data)
    assert epoch_history(trainer) == run.records["split"]["history"]
    np.testing.assert_array_equal(predicted(model, data), run.scores.score)
    assert model.deployment.threshold == run.scores.threshold[0]
    assert model.deployment.facts["uses_labels"] == run.metrics["uses_labels"]


def test_patience_stops_training_and_the_best_weights_are_kept(data):
    trainer = fit(model := make_detector("conv_ae", data, **RESTLESS), data)
    assert len(losses(trainer)) == np.argmin(losses(trainer)) + 3 < 30
    (now,) = trainer.validate(model, data, verbose=False)
    assert now["validation/loss"] == pytest.approx(min(losses(trainer)))


def test_a_users_early_stopping_takes_the_place_of_patience(data):
    stopping = EarlyStopping("validation/loss", patience=6)
    trainer = fit(make_detector("conv_ae", data, **RESTLESS), data, callbacks=[stopping])
    assert trainer.early_stopping_callback is stopping
    assert len(losses(trainer)) == np.argmin(losses(trainer)) + 7


def test_averaged_weights_are_not_replaced_by_the_best_epochs(data):
    averaging = StochasticWeightAveraging(0.01, swa_epoch_start=2, device="cpu")
    fit(model := make_detector("conv_ae", data), data, max_epochs=4, callbacks=[averaging])
    torch.testing.assert_close(
        list(model.parameters()), list(averaging._average_model.parameters())
    )


@pytest.mark.parametrize("name", KINDS)
def test_the_usual_callbacks_logger_and_profiler_work(name, data, tmp_path):
    saving = ModelCheckpoint(monitor="validation/loss", save_last=True)
    callbacks = [saving, EarlyStopping("validation/loss"), LearningRateMonitor(), RichProgressBar()]
    model, logger = make_detector(name, data), CSVLogger(tmp_path)
    options = {"callbacks": callbacks, "logger": logger, "enable_progress_bar": True}
    trainer = fit(model, data, max_epochs=2, profiler="simple", **options)
    paths = [saving.best_model_path, saving.last_model_path]
    (figures,) = trainer.test(ckpt_path="best", datamodule=data, verbose=False)
    logged = pd.read_csv(f"{logger.log_dir}/metrics.csv")
    assert logged["test/auroc"].dropna().item() == pytest.approx(figures["test/auroc"])
    assert ("train/loss" in logged) == isinstance(model, physioad.TrainableDetector)
    assert "_target_" in (tmp_path / logger.log_dir / "hparams.yaml").read_text()
    for path in paths:
        assert np.isfinite(physioad.load(path).detector.deployment.threshold)


@pytest.mark.parametrize("name", KINDS)
def test_fast_dev_run_gives_a_detector_that_scores(name, data):
    trainer = fit(model := make_detector(name, data), data, fast_dev_run=True)
    assert trainer.global_step <= 2
    assert trainer.test(model, data, verbose=False)[0]["test/unscored"] == 0


def test_each_kept_checkpoint_is_completed_for_its_own_weights(data):
    saving = ModelCheckpoint("kept", monitor="epoch", mode="min", save_top_k=2)
    model = make_detector("dagmm", data, patience=None)
    fit(model, data, max_epochs=3, callbacks=[saving])
    for epochs, path in enumerate(sorted(saving.best_k_models), 1):
        fit(shorter := make_detector("dagmm", data, patience=None), data, max_epochs=epochs)
        stored = physioad.load(path).detector
        np.testing.assert_array_equal(predicted(stored, data), predicted(shorter, data))
        assert stored.deployment.threshold == shorter.deployment.threshold
        assert stored.deployment.threshold != model.deployment.threshold


def test_an_early_checkpoint_says_what_it_lacks_and_can_be_completed(data):
    saving = ModelCheckpoint("all", "{epoch}", save_top_k=-1)
    fit(make_detector("dagmm", data), data, max_epochs=2, callbacks=[saving])
    lacks = r"lacks the threshold and what Dagmm\.fit learns"
    with pytest.raises(DataError, match=rf"epoch=0\.ckpt was saved before.*{lacks}"):
        physioad.load("all/epoch=0.ckpt")
    early = Detector.load_from_checkpoint("all/epoch=0.ckpt")
    with pytest.raises(DataError, match=lacks):
        predicted(early, data)
    fit(early, data, max_epochs=0).save_checkpoint("completed.ckpt")
    fit(model := make_detector("dagmm", data), data, max_epochs=1)
    completed = physioad.load("completed.ckpt").detector
    np.testing.assert_array_equal(predicted(completed, data), predicted(model, data))


def test_prepare_does_not_undo_training(data):
    class Pretrained(ConvAutoencoderDetector):
        def prepare(self, training):
            for parameter in self.parameters():
                parameter.fill_(0.01)

    fit(model := make_detector(Pretrained, data), data, max_epochs=1).save_checkpoint("a.ckpt")
    fit(again := Pretrained.load_from_checkpoint("a.ckpt"), data, max_epochs=0)
    np.testing.assert_array_equal(predicted(again, data), predicted(model, data))


@pytest.mark.parametrize("name", ["dagmm", "usad"])
def test_resuming_from_a_model_checkpoint_is_exact(name, data):
    saving = ModelCheckpoint("all", "{epoch}", save_top_k=-1)
    model, resumed = (make_detector(name, data, schedule="cosine") for _ in "ab")
    fit(model, data, max_epochs=4, callbacks=[saving])
    stock_trainer(max_epochs=4).fit(resumed, data, ckpt_path="all/epoch=1.ckpt")
    np.testing.assert_array_equal(predicted(resumed, data), predicted(model, data))


class Halving(ConvAutoencoderDetector):
    def configure_optimizers(self):
        optimiser = torch.optim.SGD(self.parameters(), 0.08)
        return [optimiser], [torch.optim.lr_scheduler.StepLR(optimiser, 1, 0.5)]


class Bare(ConvAutoencoderDetector):
    """Overrides Lightning's hooks, and calls none of its base class's."""

    def configure_optimizers(self):
        return self.optimiser(self.parameters())

    def configure_callbacks(self):
        return []

    def setup(self, stage):
        pass

    def on_fit_end(self):
        self.threshold = self.deployment.threshold


@pytest.mark.parametrize("model", ["conv_ae", "usad", Bare, Halving])
def test_schedules_set_the_learning_rate(model, data):
    halving = {} if model is Halving else {"schedule": "exponential", "decay": 0.5}
    detector = make_detector(model, data, learning_rate=0.08, **halving)
    fit(detector, data, max_epochs=3, callbacks=[rates := Rates()])
    assert rates.seen == pytest.approx([0.08, 0.04, 0.02])


def test_overriding_lightnings_hooks_loses_no_step_of_fitting(data):
    bare, usual = make_detector(Bare, data), make_detector(ConvAutoencoderDetector, data)
    fit(bare, data, max_epochs=2), fit(usual, data, max_epochs=2)
    assert bare.threshold == usual.deployment.threshold


def test_a_users_callback_meets_the_losses_and_then_a_fitted_detector(data):
    seen = []

    class Saver(Callback):
        def on_train_epoch_end(self, trainer, model):
            seen.append(float(trainer.callback_metrics["train/loss"]))

        def on_fit_end(self, trainer, model):
            trainer.save_checkpoint("end.ckpt")

    trainer = fit(make_detector("dagmm", data), data, max_epochs=2, callbacks=[Saver()])
    assert seen == [epoch["train/loss"] for epoch in epoch_history(trainer)]
    assert physioad.load("end.ckpt")


def test_lr_find_leaves_no_trace_but_the_rate(data):
    model, trainer = make_detector("dagmm", data, schedule="cosine"), stock_trainer(max_epochs=2)
    rate = Tuner(trainer).lr_find(model, datamodule=data, num_training=30).suggestion()
    trainer.fit(model, data)
    assert model.learning_rate == model.constructor_settings["learning_rate"] == rate != 3e-3
    direct = make_detector("dagmm", data, schedule="cosine", learning_rate=rate)
    fit(direct, data, max_epochs=2)
    np.testing.assert_array_equal(predicted(model, data), predicted(direct, data))


def test_fitting_leaves_the_trainer_and_the_random_generators_as_they_were(data):
    states = random.getstate(), np.random.get_state()[1].copy(), torch.get_rng_state()
    trainer = fit(make_detector("robust", data), data)
    trainer.fit(model := make_detector("conv_ae", data, epochs=2), data)
    assert len(epoch_history(trainer)) == 2
    assert random.getstate() == states[0] and torch.get_rng_state().equal(states[2])
    np.testing.assert_array_equal(np.random.get_state()[1], states[1])
    copied = pickle.loads(pickle.dumps(model))
    np.testing.assert_array_equal(predicted(copied, data), predicted(model, data))


def test_scoring_is_in_full_precision(data):
    fit(model := make_detector("conv_ae", data), data, max_epochs=1)
    mixed = predicted(model, data, precision="bf16-mixed")
    np.testing.assert_array_equal(mixed, predicted(model, data))


def test_an_unscorable_window_keeps_its_place_and_is_counted(tmp_path):
    def gap(subject, signal, labels):
        signal[16:48] = np.nan
        return signal, labels

    data = make_datamodule(*write_study(tmp_path / "data", change=gap), "data.batch_size=2", fold=1)
    trainer = fit(model := make_detector("conv_ae", data), data, max_epochs=1)
    assert data.test_windows.start_s[np.isnan(predicted(model, data))].tolist() == [2, 4]
    assert trainer.test(model, data, verbose=False)[0]["test/unscored"] == 2


def test_the_masks_of_the_configs_own_detector_reach_no_other():
    data = make_datamodule(*SMALL, "model=tsadc", "model.cover=2")
    assert make_detector("conv_ae", data).batch_options(data.settings).masking is None
    tsadc = make_detector("tsadc", data, denoiser={"width": 8})
    assert tsadc.batch_options(data.settings).masking == "bom" and tsadc.cover == 2
    assert tsadc.constructor_settings["denoiser"].items() >= {"width": 8, "patch": 5}.items()


def test_a_setting_of_gradient_training_is_only_a_warning_without_an_optimiser(data, warned):
    assert (
        "learning_rate" not in make_detector("robust", data, learning_rate=1).constructor_settings
    )
    assert "learning_rate has no effect on Robust" in warned()


def test_a_choice_of_score_sets_the_threshold_and_the_figures(tmp_path):
    overrides = [*SMALL, "model=robust", "score=eda_alone"]
    run, data = study(tmp_path / "run", *overrides), make_datamodule(*overrides)
    trainer = fit(model := make_detector("robust", data), data)
    (figures,) = trainer.test(model, data, verbose=False)
    assert figures["test/f1"] == pytest.approx(run.metrics["pooled"]["f1"])
    assert figures["test/auroc"] == pytest.approx(
        run.metrics["variants"]["eda_alone"]["pooled"]["auroc"]
    )


class Plain(Detector):
    def score(self, batch):
        return Scores(batch.signal.abs().mean((1, 2)))


def test_each_mistake_names_its_mend(data):
    model, array = make_detector("robust", data), np.zeros((4, 3, 44), np.float32)
    for detector in (model, make_detector("conv_ae", data), Plain(data.layout)):
        with pytest.raises(DataError, match=r"physioad\.Estimator"):
            detector.fit(array)
    with pytest.raises(DataError, match="fitting has not ended"):
        stock_trainer().test(model, data)
    with pytest.raises(ConfigError, match="make_datamodule"):
        stock_trainer().fit(model, torch.utils.data.DataLoader(array))
    with pytest.raises(ConfigError, match=r"rate_hz=8\.0, and these have 16"):
        fit(model, make_datamodule(*SMALL, "view.rate_hz=16"))
    fit(model, data).save_checkpoint("robust.ckpt")
    with pytest.raises(ConfigError, match="holds a Robust, not a ConvAutoencoderDetector"):
        ConvAutoencoderDetector.load_from_checkpoint("robust.ckpt")
    with pytest.raises(ConfigError, match="no test windows"):
        stock_trainer().test(model, make_datamodule(*SMALL, "protocol=full"))
    with pytest.raises(ConfigError, match="Did you mean robust"):
        make_detector("robus", data)
    with pytest.raises(ConfigError, match="colour"):
        make_detector("robust", data, colour=1)
    with pytest.raises(ConfigError, match=r"Did you mean data\.contamination"):
        make_datamodule("data.contamnation=0")
    with pytest.raises(ConfigError, match="from 0 to 0"):
        make_datamodule(*SMALL, fold=1)


def test_it_works_inside_another_hydra_app():
    from hydra import compose, initialize

    with initialize(version_base="1.3"):
        assert len(make_datamodule(*SMALL).test)
        assert compose(overrides=["+mine=1"]) == {"mine": 1}


@pytest.mark.parametrize("name", ["dagmm", "robust"])
def test_a_checkpoint_after_weight_averaging_has_what_was_learnt_last(name, data):
    model = make_detector(name, data)
    fit(model, data, max_epochs=2, callbacks=[WeightAveraging()]).save_checkpoint("model.ckpt")
    stored = physioad.load("model.ckpt").detector
    np.testing.assert_array_equal(predicted(stored, data), predicted(model, data))


def test_a_used_trainer_takes_no_other_network_and_trained_weights_keep_their_scaling(data):
    trainer = fit(model := make_detector("conv_ae", data), data, max_epochs=2)
    with pytest.raises(ConfigError, match="new Trainer"):
        trainer.fit(make_detector("dagmm", data), data)
    before = predicted(model, data)
    trainer.fit(model, make_datamodule(*SMALL, "protocol.seed=1"))
    np.testing.assert_array_equal(predicted(model, data), before)


def test_scoring_notices_another_fold_another_view_and_other_settings(data, warned):
    fit(model := make_detector("conv_ae", data), data, max_epochs=1).save_checkpoint("a.ckpt")
    predicted(model, data)
    assert "training windows" not in warned()
    predicted(model, make_datamodule(*SMALL, "protocol.test_share=0.8"))
    assert "test windows were training windows" in warned()
    with pytest.raises(ConfigError, match=r"baseline_s=0\.0, not 20"):
        predicted(model, make_datamodule(*SMALL, "view.baseline_s=20"))
    other = make_detector("conv_ae", data, normalisation="window")
    with pytest.raises(ConfigError, match="normalisation=standard, not window"):
        stock_trainer().predict(other, data, ckpt_path="a.ckpt")
    assert stock_trainer().predict(
        make_detector("conv_ae", data, epochs=1), data, ckpt_path="a.ckpt"
    )


def test_patience_counts_only_validated_epochs(data):
    model = make_detector("conv_ae", data, patience=2)
    assert len(epoch_history(fit(model, data, max_epochs=8, check_val_every_n_epoch=4))) == 8


def test_a_schedule_starts_from_the_rate_that_the_finder_callback_found(data):
    model = make_detector("conv_ae", data, schedule="exponential", decay=0.5, patience=None)
    callbacks = [LearningRateFinder(num_training_steps=20), rates := Rates()]
    fit(model, data, max_epochs=25, callbacks=callbacks)
    found = model.constructor_settings["learning_rate"]
    assert found != 0.002 and rates.seen[:3] == pytest.approx([found, found / 2, found / 4])


def test_save_hyperparameters_and_overfit_batches_work(data, tmp_path):
    class Usual(ConvAutoencoderDetector):
        def __init__(self, layout, depth=1, **common):
            super().__init__(layout, **common)
            self.save_hyperparameters()

    model = make_detector(Usual, data, epochs=np.int64(2), batch_size=4)
    trainer = fit(model, data, logger=CSVLogger(tmp_path), overfit_batches=1)
    assert trainer.global_step == 2
    trainer.save_checkpoint("model.ckpt")
    assert Usual.load_from_checkpoint("model.ckpt").hparams.depth == 1
    with pytest.raises(ConfigError, match="bf16-mixed"):
        fit(model, data, precision="bf16-true")
