_target_: physioad.models.segment_transfer.SegmentTransfer
signal: all  # gives the score: a channel, a fusion such as all_emg, or all
distance: euclidean
bandwidths: [0.0001, 0.001, 0.01, 0.1, 1, 10, 100]  # for Jensen-Shannon
trees: 100
leaves: 10
normalisation: none
batch_size: 256
