"""What every method uses: gathers, the wavelet, the frequency axis and waves in water."""
