needs: [dense-matrices, every-frame]
varies: [M, N, snr_db, max_frames]
sample: {M: 4, N: 4, snr_db: [6], max_frames: 6}
cell: |-
  # The parameters. Open this cell, change any of them, and run all cells.
  import numpy as np

  M = 32  # delay bins
  N = 16  # Doppler bins
  cp_length = 3  # cyclic prefix in samples; it must cover the longest delay
  constellation = "qpsk"  # bpsk, qpsk, 16qam, 64qam or 256qam
  paths = 4  # paths of the random channel
  max_delay = 3  # its largest delay index
  max_doppler = [0.2, 5]  # its largest Doppler index; one case for each value
  detectors = ["type1", "type2", "type2-damped"]  # to compare with the optimum
  snr_db = [0, 4, 8, 10, 12, 14, 16, 20]  # Es/N0 in dB
  target_ber = 0.01  # where the SNR losses are read
  iterations = 5  # of each detector; for the sampler, each is 200 sweeps
  max_frames = 48  # frames at each point, the same for all detectors
  sampling = "importance"  # plain or importance
  exact = False  # True computes Type-II with dense matrices, not with type2-fast
  parts = None  # changes for each part of a deep run
  fresh = False  # True computes everything anew, and uses no stored result
  checkpoint = None  # a directory that keeps finished work
  seed = 0  # fixes every random draw
  workers = 2  # local processes
  scheduler = None  # the address of a Dask scheduler
  progress = False  # show progress bars
  output_dir = None  # a directory for tables (CSV) and figures (PDF)
