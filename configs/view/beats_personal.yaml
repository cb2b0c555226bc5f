# Each beat against the person's recent median beat, plus its prematurity.
defaults: [beats, _self_]
segment: centred
reference: running
measure: euclidean
timing: true
