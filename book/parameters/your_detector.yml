needs: [known-cells]
varies: [detectors, with_single_tap, max_doppler, snr_db, study_snr_db, max_frames]
sample: {max_frames: 4, snr_db: [12], study_snr_db: 12}
cell: |-
  # The parameters. Open this cell, change any of them, and run all cells.
  import numpy as np

  M = 32  # delay bins
  N = 16  # Doppler bins
  cp_length = 3  # cyclic prefix in samples, and the number of empty delay rows
  constellation = "qpsk"  # bpsk, qpsk, 16qam, 64qam or 256qam
  paths = 4  # paths of the random channel
  max_delay = 3  # its largest delay index
  max_doppler = [0.2, 5]  # its largest Doppler index; one panel for each value
  detectors = ["lmmse", "type1", "type2", "type2-averaged", "type2-damped", "mp", "mrc"]  # to compare
  exact = False  # True computes Type-II with dense matrices, not with type2-fast
  with_single_tap = True  # put this chapter's detector among them
  snr_db = [14, 16, 18, 20, 22, 24]  # Es/N0 in dB; it should bracket the target
  target_ber = 1e-3  # the detectors are compared at this BER
  study_snr_db = 18  # the SNR for the Doppler study
  iterations = None  # of every detector but mp; None gives each its own count
  mp_iterations = None  # of mp; None gives it its own count
  max_frames = None  # frames for each point; None gives each detector what its time allows
  fresh = False  # True computes everything anew, and uses no stored result
  parts = None  # changes for each part of a deep run; see book/sweeps
  workers = 2  # local processes
  scheduler = None  # the address of a Dask scheduler, in place of local processes
  seed = 0  # fixes every random draw
  checkpoint = None  # a directory from which an interrupted run resumes
  progress = False  # show progress bars
  output_dir = None  # a directory for tables (CSV) and figures (PDF)
