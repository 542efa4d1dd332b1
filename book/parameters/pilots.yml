needs: [embedded-pilot]
varies: [snr_db, study_snr_db, max_frames]
sample: {max_frames: 2, snr_db: [10], study_snr_db: 10}
cell: |-
  # The parameters. Open this cell, change any of them, and run all cells.
  import numpy as np

  M = 32  # delay bins; the pilot and its guards take 2 cp_length + 1 of them
  N = 16  # Doppler bins
  cp_length = 3  # cyclic prefix in samples; it must cover the longest delay
  constellation = "qpsk"  # bpsk, qpsk, 16qam, 64qam or 256qam
  paths = 4  # paths of the random channel
  max_delay = 3  # its largest delay index
  max_doppler = [0.2, 5]  # its largest Doppler index, up to N/2; one case for each value
  detector = "type2-damped"  # the detector whose curves are drawn
  detectors = ["type1", "type2"]  # compared with it, at study_snr_db
  exact = False  # True computes Type-II with dense matrices, not with type2-fast
  snr_db = [12, 16, 20, 24]  # Es/N0 in dB
  study_snr_db = 16  # the SNR of the examples, and of the last table
  target_ber = 1e-3  # the BER at which the SNR loss is read
  iterations = 5  # iterations of each detector
  max_frames = None  # the most frames for one point; None fits the run into about a minute
  min_frames = 2000  # no point stops sooner, if it may have that many
  precision = 0.1  # a point stops at this relative half-width; None runs max_frames
  sampling = "importance"  # importance or plain
  fresh = False  # True computes everything anew, and uses no stored result
  workers = 2  # local processes
  scheduler = None  # the address of a Dask scheduler, in place of local processes
  checkpoint = None  # a directory that keeps finished work
  seed = 0  # fixes every random draw
  progress = False  # show progress bars
  output_dir = None  # a directory for tables (CSV) and figures (PDF)
