"""Scenarios and their Markov transitions, from ensemble paths or from a forecast and its past errors."""
