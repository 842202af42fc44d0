"""Telling the harmonics in a residual from its noise. ``fit`` states the model."""
