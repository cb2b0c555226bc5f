"""The data sets `folder` and `chapman`, and `physioad inspect`."""

import pickle
from collections import Counter

import numpy as np
import pytest

from physioad.data.cache import cached_windows
from physioad.data.datasets import chapman, folder
from physioad.data.recording import Interval
from physioad.data.views.raw import RawView
from physioad.errors import ConfigError, DataError
from physioad.reports import inspection
from support.recordings import ECG, EDA, TIMES_S, saved, table_text

MANIFEST = """file,subject,start_s,end_s,label,kind
day 1/a.csv,007,0,4.5,0,rest
day 1/a.csv,007,5.5,12,1,Kälte
b.csv,7,0,15,0,rest
"""
HEADER, BODY = MANIFEST.split("\n", 1)
EXPECTED = [
    ("day 1/a.csv", "007", (Interval(0, 4.5, 0, "rest"), Interval(5.5, 12, 1, "Kälte"))),
    ("b.csv", "7", (Interval(0, 15, 0, "rest"),)),
]
SAVED_AS = {
    "clean": MANIFEST,
    "BOM and CRLF": MANIFEST.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16 and tabs": MANIFEST.replace(",", "\t").encode("utf-16"),
    "Windows code page": MANIFEST.encode("cp1252"),
    "decimal commas": MANIFEST.replace(",", ";").replace(".5", ",5"),
    "title and comments": f"Pain study: file and subject list,,\n\n# by hand\n{MANIFEST}# end\n",
    "empty rows": MANIFEST.replace("\n", "\n,,,,,\n\n"),
    "units row": f"{HEADER}\n,,s,s,,\n{BODY}",
    "row of dashes": f"{HEADER}\n-,-,[s],[s],0/1,text\n{BODY}",
    "no header": BODY,
    "case and spaces": f"File, SUBJECT ,Start (s),End [s],Label,Kind\n{BODY.replace(',', ' , ')}",
    "Windows paths": MANIFEST.replace("day 1/a.csv", ".\\Day 1\\A.CSV"),
    "true and false": MANIFEST.replace(",0,r", ",FALSE,r").replace(",1,", ",True,"),
    "yes and no": MANIFEST.replace(",0,r", ",no,r").replace(",1,", ",Yes,"),
    "floats": MANIFEST.replace(",0,", ",0.0,").replace(",1,", ",1.0,"),
    "protected zeros": MANIFEST.replace("007", '="007"'),
    "another column": MANIFEST.replace("\n", ',"a,\nb"\n').replace('"a,\nb"', "note", 1),
    "a repeated row": MANIFEST + "b.csv,7,0,15,0,rest\n",
}


@pytest.fixture
def study(tmp_path):
    for name in ("day 1/a.csv", "b.csv"):
        saved(tmp_path, table_text(header="time,ECG (mV),EDA"), name)
    return tmp_path


def with_manifest(study, content, **options):
    saved(study, content, "manifest.csv")
    return folder.sources(study, **options)


@pytest.mark.parametrize("form", SAVED_AS)
def test_any_way_of_saving_gives_the_clean_manifest(study, form):
    sources = pickle.loads(pickle.dumps(with_manifest(study, SAVED_AS[form])))
    assert [(item.name, item.subject, item.load().intervals) for item in sources] == EXPECTED


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",1,", ",2,", "line 3: the label '2'"),
        ("5.5,12", "12,5.5", "line 3: start_s must"),
        ("5.5,12", "soon,12", "line 3: start_s is 'soon'"),
        ("5.5,12", "#N/A,12", "line 3 has an end_s"),
        ("5.5,12", "4,12", "two labels at 4 s"),
        ("0,4.5,0,rest", "0,14,0,rest\nday 1/a.csv,007,1,2,0,rest", "two labels at 5.5 s"),
        ("kind\n", "kind\n,,ms,ms\n", "line 2 puts start_s in ms"),
        ("b.csv,7", "day 1/a.csv,7", "two subjects"),
        (",7,", ",,", "line 4 has no subject"),
        ("subject", "who", "needs a header row"),
        ("start_s", "start_ms", "Give start_s, in seconds"),
        ("kind", "label", "two columns called 'label'"),
        ("Kälte", "cold, then hot", "line 3 has 7 cells"),
        ("Kälte", '"cold', "line 3 opens a quote"),
        (BODY, "", "lists no file"),
    ],
)
def test_a_fault_in_the_manifest_stops_the_study(study, old, new, message):
    with pytest.raises(ConfigError, match=f"manifest.csv.*{message}"):
        with_manifest(study, MANIFEST.replace(old, new))


def test_a_damaged_manifest_is_read_or_refused_but_never_crashes(study):
    random, refused = np.random.default_rng(0), 0
    for _ in range(60):
        content = bytearray(MANIFEST.encode())
        for place in random.integers(0, len(content), 2):
            content[place] = random.choice(list(b'",;\t\n 9e-:#./\\\xff'))
        try:
            assert with_manifest(study, bytes(content))
        except ConfigError:
            refused += 1
    assert 0 < refused < 60


def test_rows_past_the_end_are_told(study, caplog):
    sources = with_manifest(study, MANIFEST.replace("5.5,12", "20,30").replace("0,15", "60,90"))
    sources[0].load()
    assert "ends at 15 s, but 1 of its 2 rows" in caplog.text and "20 to 30 s" in caplog.text
    with pytest.raises(DataError, match=r"b\.csv ends at 15 s"):
        sources[1].load()


def test_rate_and_names_come_from_the_manifest_before_the_config(tmp_path):
    saved(tmp_path, table_text(EDA, header=""), "a.txt")
    saved(tmp_path, table_text(EDA, header=""), "b.txt")
    content = "file,subject,rate_hz,channels\na.txt,a,25,eda\nb.txt,b,,\nc.txt,c,NA,NA\n"
    first, second, absent = with_manifest(tmp_path, content, rate_hz=4, channels=["temp"])
    channels = [item.load().channels[0] for item in (first, second)]
    assert [(item.type, item.rate_hz) for item in channels] == [("eda", 25), ("temp", 4)]
    with pytest.raises(DataError, match=r"c\.txt does not exist"):
        absent.load()


def test_files_in_other_units_and_orders_give_the_same_windows(study):
    saved(
        study, table_text(EDA, ECG * 1000, TIMES_S * 1000, header="GSR,MLII [µV],time_ms"), "b.csv"
    )
    windows = cached_windows(
        folder.sources(study), RawView(seconds=5, channels=["ecg", "eda"])
    ).windows
    signals = windows.signals[np.arange(6)]
    np.testing.assert_allclose(signals[:3], signals[3:], rtol=1e-6)


def write_record(root, name, codes):
    saved(root, bytes(24) + np.arange(5000, dtype="<i2").tobytes(), f"{name}.mat")
    header = f"{name} 1 500 5000\n{name}.mat 16+24 1000/mV 16 0 0 0 0 II\n#Dx: {codes}\n"
    return saved(root, header, f"{name}.hea")


def test_without_a_manifest_each_recording_is_a_subject(study):
    write_record(study, "c", "")
    saved(study, "1495437325\n4\n0.5\n", "wrist/EDA.csv")
    for clutter in ("wrist/IBI.csv", "README.txt", "._b.csv", "photo.jpg"):
        saved(study, "x", clutter)
    sources = folder.sources(study)
    assert [item.subject for item in sources] == ["b", "c", "day 1/a", "wrist"]
    assert {item.load().intervals for item in sources} == {(Interval(),)}
    (study / "empty").mkdir()
    with pytest.raises(ConfigError, match="holds no recording"):
        folder.sources(study / "empty")


def test_chapman_labels(tmp_path):
    codes = ["426177001,426783006", "426783006,59118001,164889003", "426783006,427084000", ""]
    for number, code in enumerate(codes):
        write_record(tmp_path / "01", f"JS{number}", code)
    *labelled, bare = chapman.sources(tmp_path)
    assert [item.load().intervals for item in labelled] == [
        (Interval(label=0, kind="normal"),),
        (Interval(label=1, kind="RBBB"),),
        (),
    ]
    with pytest.raises(DataError, match="no '# Dx:' line"):
        bare.load()


def test_real_chapman(real_data):
    counts = Counter()
    for source in chapman.sources(real_data / "chapman"):
        try:
            counts.update(interval.label for interval in source.load().intervals)
        except DataError:
            counts[source.name] += 1
    assert counts == {0: 404, 1: 252, "JS01052": 1}


def inspected(capsys, *arguments):
    inspection.main(list(map(str, arguments)))
    return " ".join(capsys.readouterr().out.split())


def test_inspect_a_file(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(inspection, "_CHUNK_SAMPLES", 120)
    ecg = np.where((TIMES_S >= 1) & (TIMES_S < 3), np.nan, ECG)
    path = saved(tmp_path, table_text(ecg, 0 * EDA, header="EKG [uV],\x1b[31m<b>"))
    text = inspected(capsys, path, "--rate", 100)
    assert "2 channels, 15 s" in text and "EKG ecg 100 Hz µV 15 s 1 (2 s)" in text
    assert "?[31m<b> other 100 Hz - 15 s none flat" in text


def test_inspect_a_study(study, capsys):
    saved(study, MANIFEST + "lost.csv,[red],0,1,0,\n", "manifest.csv")
    text = inspected(capsys, study)
    assert "2 recordings of 2 subjects, 30 s in all; 1 unreadable" in text
    assert "normal rest 2 19.5 s" in text and "007 1 15 s 1 1 0" in text
    assert "lost.csv does not exist" in text


def test_inspect_a_known_data_set(tmp_path, capsys):
    write_record(tmp_path, "JS1", "164889003")
    assert "anomalous AF 1 10 s" in inspected(capsys, tmp_path, "--data", "chapman")
    with pytest.raises(ConfigError, match=r"no data set 'chap'.*chapman"):
        inspected(capsys, tmp_path, "--data", "chap")
