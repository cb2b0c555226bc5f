# Chapman-Shaoxing 12-lead ECGs: sinus rhythm against AF, I-AVB, RBBB, PVC and STE.
_target_: physioad.data.datasets.chapman.sources
download: false
usual: {seconds: 10, rate_hz: 100}
