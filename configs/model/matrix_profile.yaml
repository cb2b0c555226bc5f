_target_: physioad.models.matrix_profile.MatrixProfile
subsequence_s: {eda: 0.390625, ecg: 0.78125, emg: 0.9765625, other: 1.0}  # 200, 400, 500 at 512 Hz
references: {eda: 4, ecg: 15, emg: 8, other: 15}  # k
candidates: 20  # training windows that are ranked as references; the sweep over k ends here
percentile: 70
backend: numba  # or stumpy, stumpy_gpu
normalisation: none
batch_size: 64
