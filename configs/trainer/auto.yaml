# Any further key, such as +trainer.accumulate_grad_batches=4, goes to Lightning's Trainer.
accelerator: auto  # a CUDA device if there is one, or else the CPU
devices: 1  # on each node; more than one means DDP
num_nodes: 1
precision: 32-true  # of training; scoring is always in 32 bits
max_epochs: null  # null takes model.epochs
