import pandas as pd

from physioad.train import main as train
from support.contract import contract_overrides

SMALL = [item for item in contract_overrides("tsadc_cover") if "contamination" not in item]


def test_an_ablation_ends_in_a_table_and_a_plot(tmp_path):
    sweep = ["experiment=tsadc_masking", "data.masking=randm,bom", "data.mask_share=0.5"]
    train([*sweep, *SMALL, "data=simulated", "evaluation.resamples=20", f"output={tmp_path}"])
    assert len(pd.read_csv(tmp_path / "comparison.csv")) >= 2
    assert list((tmp_path / "plots").glob("*.png"))
