_target_: physioad.data.datasets.painmonit.sources
levels: [4]  # the pain levels that count as anomalous; the others are left out
labels: heater  # or covas, the subject's own rating
usual: {seconds: 10, rate_hz: 250, channels: [eda, ecg, emg]}
