"""The DCT and the real FFT, on pyFFTW plans that are cached by shape."""
