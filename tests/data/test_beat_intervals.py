"""Lists of beat intervals: their names, and what the views make of them."""

import pytest

from physioad.data.beat_intervals import names_intervals

INTERVALS = (
    "RR; RRI; R-R; rr_ms; RR-interval [ms]; RRIntervalMs; rrIntervals; rrsMs; R-R Interval (s); "
    "IBI; ibi_s; PPI; PP-interval; NN; NNI; interbeat interval; Inter-Beat Interval; heart period; "
    "RR-Intervall; ECG_RR; H10 RR (ms); Shimmer_PPG_IBI_CAL; beat-to-beat interval; RtoR"
)
OTHERS = (
    "error estimate [ms]; PPI error estimate; RMSSD; SDNN; pNN50; NN50; RR (rpm); RR [1/min]; "
    "RR_bpm; RR (breaths/min); RR (mmHg); RR sys; mean RR (ms); HRV_MeanNN; IBI status; interval; "
    "HR; PPG; QT interval (ms); breath interval (s); RR timestamp; rrAvailable; PP (mmHg)"
)


@pytest.mark.parametrize(("names", "expected"), [(INTERVALS, True), (OTHERS, False)])
def test_a_name_tells_beat_intervals_from_what_only_resembles_them(names, expected):
    assert [name for name in names.split("; ") if names_intervals(name) != expected] == []
