# Arousal raises these three. RMSSD counts both ways: it falls, but movement raises it at the wrist.
defaults: [units_level, _self_]
directions: {hr: up, eda_level: up, eda_activity: up}
