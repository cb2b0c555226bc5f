"""A saved detector on a recording or a stream: scores, events and explanations."""
