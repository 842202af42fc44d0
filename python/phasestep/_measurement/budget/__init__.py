"""How good a measurement is: the error of each pixel, and its causes. All of it is on demand."""
