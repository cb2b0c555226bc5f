_target_: physioad.data.datasets.biovid.sources
levels: [4]  # the pain levels that count as anomalous; the others are left out
signals: raw  # or filtered
weak_responders: true  # false gives the usual subset of 67 subjects
usual: {seconds: 5.5, rate_hz: 512, channels: [eda, ecg, emg]}
