needs: [dense-matrices]
varies: [M, N, frames, trials]
sample: {M: 8, N: 8, frames: 12, trials: 2}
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
  study_snr_db = [3, 6, 9, 12, 15]  # Es/N0 in dB on the fixed channel
  paths = 4  # paths of the random channel
  max_delay = 3  # its largest delay index
  max_doppler = [0.2, 5]  # its largest Doppler index; one case for each value
  snr_db = [4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24]  # Es/N0 in dB for the BER curves
  fading_snr_db = 16  # Es/N0 in dB for the two tables
  iterations = 5  # iterations of each detector
  frames = 400  # simulated frames for each case
  trials = 8  # random channels behind each predicted BER curve
  exact = False  # True simulates Type-II with dense matrices, not with type2-fast
  fresh = False  # True computes everything anew, and uses no stored result
  workers = 2  # local processes
  checkpoint = None  # a directory that keeps finished work
  seed = 0  # fixes every random draw
  progress = False  # show progress bars
  output_dir = None  # a directory for tables (CSV) and figures (PDF)
answer:
  Type-I, predicted: 6.47×10⁻³
  Type-I, simulated: 6.5×10⁻³ (6.3×10⁻³ to 6.7×10⁻³)
  Type-II, predicted: 3.51×10⁻³
  Type-II, simulated: 3.8×10⁻³ (3.3×10⁻³ to 4.3×10⁻³)
  Type-II averaged, predicted: 1.03×10⁻³
  Type-II averaged, simulated: 1.5×10⁻³ (1.4×10⁻³ to 1.6×10⁻³)
