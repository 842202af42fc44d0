"""From the fit of a scan and an algorithm to the errors of the phase, and the warnings."""
