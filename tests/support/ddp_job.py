"""What each rank runs under torchrun: `ddp_job.py FOLDER MODEL...`. It lists what it wrote."""

import os
import sys
from pathlib import Path

from support.contract import contract_overrides
from support.runs import study


def overrides(name):
    # One test subject with 13 trials, in batches that leave the ranks unequal shares.
    own = [item for item in contract_overrides(name) if not item.startswith("data.trials=")]
    return [*own, "data.trials=13", "data.batch_size=4", "evaluation.resamples=10"]


if __name__ == "__main__":
    folder, written = Path(sys.argv[1]), set()

    def note(event, arguments):
        is_write = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
        if (is_write or event in ("os.mkdir", "os.rename")) and str(folder) in str(arguments[0]):
            written.add(str(arguments[0]))

    sys.addaudithook(note)
    for name in sys.argv[2:]:
        study(folder / name, *overrides(name), "trainer.devices=2")
    listing = "\n".join(written)
    (folder / f"written-by-{os.environ['RANK']}").write_text(listing)
