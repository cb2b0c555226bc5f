"""VUS straight from its definition: one pass over the series for each buffer and threshold."""

import numpy as np


def slow_volumes(labels, scores, buffer):
    """Return (VUS-PR, VUS-ROC) of (samples,) labels and scores, for buffers up to `buffer` samples.

    The tests check against it, and so does the benchmark when TSB-AD is absent.
    """
    count = len(labels)
    edges = np.flatnonzero(np.diff(np.r_[0, labels, 0]))
    events = list(zip(edges[::2], edges[1::2] - 1, strict=True))
    thresholds = np.sort(scores)[::-1][np.linspace(0, count - 1, 250).astype(int)]
    areas = []
    for length in range(buffer + 1):
        half = length // 2
        weight, extended = np.zeros(count), []
        for first, last in events:
            for step in range(1, half + 1):
                for index in (first - step, last + step):
                    if 0 <= index < count:
                        weight[index] += np.sqrt(1 - step / length)
            if extended and first - half <= extended[-1][1]:
                extended[-1][1] = last + half
            else:
                extended.append([max(first - half, 0), last + half])
        weight = np.where(labels == 1, 0, np.minimum(weight, 1))

        recalls, precisions, false_rates = [0.0], [], [0.0]
        for threshold in thresholds:
            flagged = scores >= threshold
            buffered = weight @ flagged
            hits = labels @ flagged + buffered
            positives = labels.sum() + buffered / 2
            found = sum(flagged[first : last + 1].any() for first, last in extended)
            recalls.append(min(hits / positives, 1) * found / len(extended))
            precisions.append(hits / flagged.sum())
            false_rates.append((flagged.sum() - hits) / (count - positives))
        roc_area = np.trapezoid([*recalls, 1], [*false_rates, 1])
        areas.append((np.diff(recalls) @ precisions, roc_area))
    return tuple(np.mean(areas, axis=0))
