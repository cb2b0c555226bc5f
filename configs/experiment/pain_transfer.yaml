# @package _global_
# Tables 3 to 8 of the phasic-to-tonic paper, on X-ITE: one run for each domain.
defaults:
  - override /data: xite
  - override /view: segments
  - override /model: segment_transfer
  - override /protocol: loso_no_validation
  - override /threshold: fixed

data:
  contamination: natural
  test_kinds: [tonic*]

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      data.domain: electric,thermal
