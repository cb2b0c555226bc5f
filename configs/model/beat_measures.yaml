defaults: [beat_distance, _self_]
measures: [euclidean, manhattan, maximum, minkowski, frobenius, dtw, dtw_band, dtw_itakura, lcss, pca]
