"""Rules that turn training or validation scores into a decision boundary."""
