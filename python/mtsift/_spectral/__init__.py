"""From stations to bands of Fourier coefficients."""
