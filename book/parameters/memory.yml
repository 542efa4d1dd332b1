needs: [dense-matrices]
cell: |-
  # The parameters. Open this cell, change any of them, and run all cells.
  import numpy as np

  M = 32  # delay bins
  N = 16  # Doppler bins
  cp_length = 3  # cyclic prefix in samples; it must cover the longest delay
  constellation = "qpsk"  # bpsk, qpsk, 16qam, 64qam or 256qam
  gains = [0.5, 0.5, 0.5, 0.5]  # the fixed channel's path gains, such as 0.5 or 0.5-0.2j
  delays = [0, 1, 3, 1]  # its delay indices
  dopplers = None  # its Doppler indices; None for the paper's high-Doppler set
  channel_file = None  # a file of paths, in place of those three
  subcarrier_spacing_hz = None  # needed if that file is in seconds or Hz
  normalize = False  # scale that file's gains to a total power of 1
  snr_db = [3, 6, 9, 12, 15]  # Es/N0 in dB
  iterations = 5  # iterations of the detector
  frames = 400  # simulated frames at each SNR
  seed = 0  # fixes every random draw
  progress = False  # show progress bars
  output_dir = None  # a directory for tables (CSV) and figures (PDF)
