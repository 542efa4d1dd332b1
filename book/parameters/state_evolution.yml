varies: [trials, exact]
sample: {trials: 2, exact: true}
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
  subcarrier_spacing_hz = None  # needed if that file is in seconds or Hz
  normalize = False  # scale that file's gains to a total power of 1
  snr_db = 15  # Es/N0 in dB
  study_snr_db = 9  # a lower SNR for the BER study, where errors can be counted
  iterations = 5  # iterations of each detector
  trials = 200  # simulated frames of type2; the other detectors get 16 times as many
  damping = 1  # below 1, also run Type-II damped by this factor, as in the lab
  exact = False  # True computes Type-II with dense matrices, not with type2-fast
  fresh = False  # True computes everything anew, and uses no stored result
  checkpoint = None  # a directory that keeps finished work
  seed = 0  # fixes every random draw
  progress = False  # show progress bars
  output_dir = None  # a directory for tables (CSV) and figures (PDF)
answer:
  Channel: high Doppler
  SNR (dB): '9'
  Type-I, predicted: '0'
  Type-I, counted: 0.0252 (0.025 to 0.0253)
  Type-II averaged, predicted: 2.94×10⁻³
  Type-II averaged, counted: 3.6×10⁻³ (3.5×10⁻³ to 3.7×10⁻³)
