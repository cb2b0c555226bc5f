_target_: physioad.evaluation.thresholds.kmeans.KMeans
fit_on: validation
