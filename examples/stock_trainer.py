"""Fit a detector with your own Trainer, callbacks and logger, then test it and open it again.

Further arguments are overrides, such as: experiment=ecg_12lead data.root=DIR
"""

import sys

import lightning as L
import torch
from lightning.pytorch.callbacks import EarlyStopping, LearningRateMonitor, ModelCheckpoint
from lightning.pytorch.loggers import CSVLogger

import physioad

data = physioad.make_datamodule("protocol=kfold", *sys.argv[1:], fold=0)
model = physioad.make_detector("conv_ae", data, learning_rate=3e-3, schedule="cosine")

best = ModelCheckpoint(monitor="validation/loss")
trainer = L.Trainer(
    max_epochs=10,
    callbacks=[best, EarlyStopping("validation/loss", patience=3), LearningRateMonitor()],
    logger=CSVLogger("runs", name="stock_trainer"),
    log_every_n_steps=5,
)
trainer.fit(model, datamodule=data)
trainer.test(model, datamodule=data)

again = type(model).load_from_checkpoint(best.best_model_path)
scores = torch.cat([part.score for part in trainer.predict(again, datamodule=data)])
print(data.test_windows.assign(score=scores.numpy()).nlargest(5, "score"))
print(f"For detect.py: {best.best_model_path}")
