"""Studies that compare a simulated run with its truths: the paper's figures, and calibration."""
