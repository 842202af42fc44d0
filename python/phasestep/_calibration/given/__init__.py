"""Judging steps that were given: by the residual that they leave, and against a calibration."""
