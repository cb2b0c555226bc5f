import numpy as np
import pytest

from physioad.evaluation.events import event_figures
from physioad.reports.page import Table
from physioad.reports.sections.alarms import sections
from support.runs import study, tiny_study


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Three subjects' skin conductance, with a rise from 200 s to 260 s."""
    path = tmp_path_factory.mktemp("continuous")
    manifest = ["file,subject,start_s,end_s,label,rate_hz,channels"]
    for number in range(3):
        values = 2 + 0.05 * np.random.default_rng(number).normal(size=1600)
        values[800:1040] += 3
        np.savetxt(path / f"{number}.csv", values)
        for span in ("0,200,0", "200,260,1", "260,400,0"):
            manifest.append(f"{number}.csv,s{number},{span},4,EDA")
    (path / "manifest.csv").write_text("\n".join(manifest))
    return ["data=folder", f"data.root={path}", "view.seconds=5", "model=robust"]


def rows_of(section):
    return next(part for part in section.parts if isinstance(part, Table)).rows


def test_each_subject_has_the_promised_and_the_achieved_share(folder, tmp_path):
    run = study(tmp_path, *folder, "threshold=conformal", "threshold.rate=0.2")
    events, budget = sections(run)
    detector, chance = rows_of(events)
    assert detector[:2] == ["robust", "1.000"]
    assert float(detector[-1]) > 0.95 > float(chance[-1])
    shares = run.scores[run.scores.label == 0].groupby("subject").flagged.mean()
    assert rows_of(budget) == [[name, "68", "20.0%", f"{x:.1%}"] for name, x in shares.items()]
    assert any("Too little calibration data" in str(part) for part in budget.parts)


def test_an_hourly_budget_is_reported_in_alarms_an_hour(folder, tmp_path):
    run = study(tmp_path, *folder, "threshold=conformal", "threshold.alarms_per_hour=60")
    achieved = event_figures(run.scores[run.scores.subject == "s0"])["false_alarms_per_hour"]
    assert rows_of(sections(run)[1])[0] == ["s0", "68", "60.00", f"{achieved:.2f}"]


def test_separate_trials_and_no_promise_add_nothing_to_the_report(tmp_path):
    assert sections(tiny_study(tmp_path, "protocol=split")) == []
