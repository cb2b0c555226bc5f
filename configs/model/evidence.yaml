# The evidence of view=heartbeats or view=discords, combined as `physioad scan` combines it.
_target_: physioad.models.evidence.Evidence
batch_size: 1024
