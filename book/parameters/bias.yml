varies: [frames, trials, exact]
sample: {frames: 2, trials: 2, exact: true}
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
  iterations = 5  # iterations of each detector
  frames = 16  # different symbol vectors x
  trials = 40  # noise draws for each of them
  exact = False  # True computes Type-II with dense matrices, not with type2-fast
  fresh = False  # True computes everything anew, and uses no stored result
  checkpoint = None  # a directory that keeps finished work
  seed = 0  # fixes every random draw
  progress = False  # show progress bars
  output_dir = None  # a directory for tables (CSV) and figures (PDF)
