defaults: [auto, _self_]
accelerator: cuda
devices: 4
num_nodes: 2
precision: bf16-mixed
