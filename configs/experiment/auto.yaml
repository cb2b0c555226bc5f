# @package _global_
# Your own recordings as they come, with no labels and no settings. See docs/auto.md.
defaults:
  - override /data: folder
  - override /view: auto
  - override /model: robust
  - override /protocol: auto
  - override /threshold: auto

data:
  contamination: natural
  drop_poor_quality: true
