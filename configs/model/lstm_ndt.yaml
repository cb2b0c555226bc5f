_target_: physioad.models.lstm_ndt.LstmNdt
width: 32
dropout: 0.3
span: 5
epochs: 10
batch_size: 64
learning_rate: 3e-3
