# TSAD-C that judges every sample from its context: short gaps, and four masks that cover the window.
defaults: [tsadc, _self_]
mask_period: 60
cover: 4
masked_input: true
prediction: signal
last_beta: 0.1  # the last step keeps none of the signal
sampling_steps: 1  # the expected filling, not a random one
dependency:
  bidirectional: true
  channel_embedding: true
s1_weight: 1.0
s2_weight: 0.25
