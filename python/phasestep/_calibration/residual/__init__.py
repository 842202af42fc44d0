"""What a fit leaves of the frames: noise, and disturbances that neighbours share."""
