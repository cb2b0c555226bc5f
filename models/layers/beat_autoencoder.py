"""The convolutional autoencoder for one heartbeat, from the appendix of the cascade's source."""

from torch import Tensor, nn

# (filters, kernel, dilation) of each layer
ENCODER = ((80, 15, 1), (50, 10, 3), (40, 8, 1), (30, 8, 2), (15, 8, 1))
DECODER = ((15, 8, 1), (30, 8, 2), (40, 10, 1), (50, 10, 3), (80, 15, 1))


class BeatAutoencoder(nn.Sequential):
    """Reconstructs heartbeats of shape (batch, 1, length). `length` is a multiple of 32.

    `width` multiplies the numbers of filters.
    """

    def __init__(self, length: int, width: float = 1.0) -> None:
        layers: list[nn.Module] = []
        channels = 1
        for index, (filters, kernel, dilation) in enumerate(ENCODER + DECODER):
            filters, reach = max(round(filters * width), 1), dilation * (kernel - 1)
            layers += [
                nn.ConstantPad1d((reach // 2, reach - reach // 2), 0.0),
                nn.Conv1d(channels, filters, kernel, dilation=dilation),
                nn.ReLU(),
                nn.MaxPool1d(2) if index < len(ENCODER) else nn.Upsample(scale_factor=2),
            ]
            channels = filters
        output = nn.Linear(channels * length, length)
        super().__init__(*layers, nn.Flatten(), output, nn.ReLU())
        for layer in layers:
            if isinstance(layer, nn.Conv1d) and layer.bias is not None:
                nn.init.xavier_uniform_(layer.weight)
                nn.init.zeros_(layer.bias)
        # An output that starts below zero gets no gradient through the last ReLU.
        nn.init.constant_(output.bias, 0.3)

    def forward(self, beats: Tensor) -> Tensor:
        return super().forward(beats)[:, None]
