"""The made-up exports of devices and lab software, and the right reading of each."""

import json
from pathlib import Path

EXPORTS = Path(__file__).parents[1] / "fixtures" / "exports"
CASES = {case["file"]: case for case in json.loads((EXPORTS / "expected.json").read_text("utf-8"))}
