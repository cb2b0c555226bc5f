"""A user's script with a stock two-process Trainer: `stock_ddp_job.py STRATEGY MODEL...`."""

import sys

import torch
from lightning.pytorch.callbacks import ModelCheckpoint

import physioad
from support.contract import contract_overrides
from support.trainers import stock_trainer

if __name__ == "__main__":
    strategy, *names = sys.argv[1:]
    for name in names:
        data = physioad.make_datamodule(*contract_overrides(name), "data.batch_size=4")
        settings = {"patience": None} if name == "dagmm" else {}  # so that it ends as it is saved
        model, saving = (
            physioad.make_detector(name, data, **settings),
            ModelCheckpoint(name, "model"),
        )
        trainer = stock_trainer(max_epochs=2, devices=2, strategy=strategy, callbacks=[saving])
        trainer.fit(model, data)
        # After ddp_spawn this is the parent process, which must have got the fitted detector.
        (figures,) = (trainer if strategy == "ddp" else stock_trainer()).test(model, data)
        result = {"steps": torch.load(f"{name}/model.ckpt")["global_step"], "figures": figures}
        torch.save(result, f"{name}/rank{trainer.global_rank}.pt")
