# Losses go to folds/<name>/losses.csv, and nothing leaves the machine.
wandb: false
