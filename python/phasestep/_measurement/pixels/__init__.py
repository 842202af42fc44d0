"""Making each pixel right or NaN, once a scan has been demodulated."""
