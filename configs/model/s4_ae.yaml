defaults: [lstm_ae, _self_]
cell: s4
