_target_: physioad.data.views.discords.DiscordsView
period_s: null  # the length of a cycle, or a list with each channel's; null finds it from the data
channels: null  # names or types; null takes all
