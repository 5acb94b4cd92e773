"""The options that a model is fitted to, with their market volatilities."""
