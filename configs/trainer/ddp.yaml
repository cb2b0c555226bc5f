defaults: [auto, _self_]
accelerator: cuda
devices: auto  # every GPU of the node
precision: bf16-mixed
