"""Risk through a calibration."""
