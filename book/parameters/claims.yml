needs: [dense-matrices, every-frame]
varies: [max_frames, trials]
sample: {max_frames: 2, trials: 2}
cell: |-
  # The parameters. Open this cell, change any of them, and run all cells.
  import numpy as np

  M = 32  # delay bins
  N = 16  # Doppler bins
  cp_length = 3  # cyclic prefix in samples; it must cover the longest delay
  constellation = "qpsk"  # bpsk, qpsk, 16qam, 64qam or 256qam
  gains = [0.5, 0.5, 0.5, 0.5]  # the fixed channel's path gains, such as 0.5 or 0.5-0.2j
  delays = [0, 1, 3, 1]  # its delay indices
  dopplers = None  # its Doppler indices; None for the paper's two sets, high and low
  channel_file = None  # a file of paths, in place of those three
  normalize = False  # scale that file's paths to unit power
  subcarrier_spacing_hz = None  # needed if that file is in seconds or Hz
  paths = 4  # paths of the random channel
  max_delay = 3  # its largest delay index
  max_doppler = [0.2, 5]  # its largest Doppler index; from "low" to "high"
  snr_db = 15  # Es/N0 in dB on the fixed channels
  fading_snr_db = 16  # Es/N0 in dB on the random channel
  low_snr_db = 4  # what "low SNR" means
  iterations = 5  # iterations of each detector
  exact = False  # True computes Type-II with dense matrices, not with type2-fast
  trials = 12  # noise draws for each sent frame on a fixed channel
  max_frames = None  # the most frames a BER gets; None fits a budget of a few minutes
  fresh = False  # True computes everything anew, and uses no stored result
  workers = 2  # local processes
  scheduler = None  # the address of a Dask scheduler, in place of local processes
  checkpoint = None  # a directory that keeps finished work
  seed = 0  # fixes every random draw
  progress = False  # show progress bars
  output_dir = None  # a directory for tables (CSV) and figures (PDF)
