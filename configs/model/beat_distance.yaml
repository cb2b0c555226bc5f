_target_: physioad.models.beat_distance.BeatDistance
measures: []  # each adds a row to the results
band: 10
order: 3.0
tolerance: 0.05
batch_size: 1024
