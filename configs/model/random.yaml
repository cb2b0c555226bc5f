_target_: physioad.models.chance.RandomDetector
normalisation: none
