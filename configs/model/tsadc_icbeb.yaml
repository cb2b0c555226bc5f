# The authors give settings for TUSZ only. Both directions and the pruning are GraphS4mer's for ICBEB.
defaults: [tsadc_tusz, _self_]
dependency: {bidirectional: true, prune: 0.02}
