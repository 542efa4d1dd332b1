needs: [dense-matrices]
cell: |-
  # The parameters. Open this cell, change any of them, and run all cells.
  import numpy as np

  M = 32  # delay bins
  N = 16  # Doppler bins
  cp_length = 3  # cyclic prefix in samples; it must cover the longest delay
  constellation = "qpsk"  # bpsk, qpsk, 16qam, 64qam or 256qam
  pulse = "rect"  # rect or rrc
  gains = [0.5, 0.5, 0.5, 0.5]  # the fixed channel's path gains, such as 0.5 or 0.5-0.2j
  delays = [0, 1, 3, 1]  # its delay indices
  dopplers = None  # its Doppler indices; None for the paper's two sets, high and low
  channel_file = None  # a file of paths, in place of those three
  subcarrier_spacing_hz = None  # needed for a file in seconds or Hz
  normalize = False  # scale the file's gains to unit power
  snr_db = 15  # Es/N0 in dB
  seed = 0  # fixes every random draw
  progress = False  # show progress bars
  output_dir = None  # a directory for tables (CSV) and figures (PDF)
answer:
  Channel: high Doppler
  In time: '2.95'
  In frequency: '19.5'
  In the DD domain: '20.4'
