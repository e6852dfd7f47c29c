"""The passes of the DCT and the FFT around FFTW."""
