# The authors give settings for TUSZ only. The interval is GraphS4mer's for DOD-H.
defaults: [tsadc_tusz, _self_]
mask_period: 3750
dependency: {interval: 2500}
