# Chosen from the channels' types, rates and lengths; see docs/auto.md. A value replaces the choice.
_target_: physioad.data.views.auto.AutoView
kind: null  # raw or vitals
seconds: null
step_s: null
rate_hz: null
channels: ${oc.select:data.usual.channels,null}
baseline_s: null  # 0 for none
