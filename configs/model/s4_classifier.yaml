defaults: [lstm_classifier, _self_]
cell: s4
