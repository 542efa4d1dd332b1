needs: [code]
varies: [detectors, snr_db, study_snr_db, max_frames, precision, trials]
sample: {max_frames: 2, trials: 2, snr_db: [4], study_snr_db: 4}
cell: |-
  # The parameters. Open this cell, change any of them, and run all cells.
  import numpy as np

  M = 32  # delay bins
  N = 16  # Doppler bins
  cp_length = 3  # cyclic prefix in samples; it must cover the longest delay
  constellation = "qpsk"  # bpsk, qpsk, 16qam, 64qam or 256qam
  generators = ["133", "171"]  # of the convolutional code, in octal
  paths = 4  # paths of the random channel
  max_delay = 3  # its largest delay index
  max_doppler = [0.2, 5]  # its largest Doppler index, one for each panel
  detectors = ["type1", "type2", "lmmse", "type2-damped", "type2-turbo", "mfb"]  # to compare
  exact = False  # True computes Type-II with dense matrices, not with type2-fast
  snr_db = [4, 6, 8, 10, 12, 14]  # Es/N0 in dB
  study_snr_db = 10  # the SNR at which LLRs are tested
  iterations = 5  # iterations of each detector
  trials = 60  # frames in each test of the LLRs
  max_frames = None  # the most frames for one point of a curve; None fits the run into about a minute
  min_frames = 200  # no point stops sooner, if it may have that many
  precision = 0.1  # a point stops at this relative half-width; None runs max_frames
  fresh = False  # True computes everything anew, and uses no stored result
  parts = None  # changes for each part of a deep run; see book/sweeps
  workers = 2  # local processes
  scheduler = None  # the address of a Dask scheduler, in place of local processes
  checkpoint = None  # a directory that keeps finished work
  seed = 0  # fixes every random draw
  progress = False  # show progress bars
  output_dir = None  # a directory for tables (CSV) and figures (PDF)
answer:
  Type-I, Doppler to 0.2: 0.38 (0.36 to 0.4)
  Type-II, Doppler to 0.2: 0.35 (0.33 to 0.37)
  LMMSE, Doppler to 0.2: 0.16 (0.14 to 0.17)
  Type-II damped, Doppler to 0.2: 0.14 (0.12 to 0.15)
  Type-II turbo, Doppler to 0.2: 0.068 (0.057 to 0.08)
  matched filter bound, Doppler to 0.2: 0.058 (0.048 to 0.069)
  Type-I, Doppler to 5: 0.35 (0.33 to 0.37)
  Type-II, Doppler to 5: 0.13 (0.12 to 0.15)
  LMMSE, Doppler to 5: 0.11 (0.096 to 0.12)
  Type-II damped, Doppler to 5: 0.079 (0.067 to 0.091)
  Type-II turbo, Doppler to 5: 0.021 (0.015 to 0.028)
  matched filter bound, Doppler to 5: 0.019 (0.013 to 0.026)
