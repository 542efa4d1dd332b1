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
  study_snr_db = 15  # Es/N0 in dB on the fixed channel, for Figures 3 and 4
  frames = 8  # different symbol vectors for those two, if they are simulated anew
  trials = 20  # noise draws for each of them
  paths = 4  # paths of the random channel
  max_delay = 3  # its largest delay index
  max_doppler = [0.2, 5]  # its largest Doppler index; the least for Figure 5, the greatest for 6
  snr_db = [0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20]  # Es/N0 in dB for Figures 5 and 6
  max_frames = None  # the most frames for one point; None allocates about two minutes in all
  sampling = "importance"  # importance or plain
  iterations = 5  # iterations of each detector
  exact = False  # True computes Type-II with dense matrices, not with type2-fast
  workers = 2  # local processes
  scheduler = None  # the address of a Dask scheduler, in place of local processes
  checkpoint = None  # a directory that keeps finished work
  seed = 0  # fixes every random draw
  progress = False  # show progress bars
  output_dir = None  # a directory for tables (CSV) and figures (PDF)
answer:
  SNR (dB): '16'
  Type-I, $k_{\max} = 0.2$: 9.3×10⁻³ (9.0×10⁻³ to 9.6×10⁻³)
  Type-II, $k_{\max} = 0.2$: 0.019 (0.018 to 0.02)
  Type-I, $k_{\max} = 5$: 6.5×10⁻³ (6.3×10⁻³ to 6.7×10⁻³)
  Type-II, $k_{\max} = 5$: 3.8×10⁻³ (3.3×10⁻³ to 4.3×10⁻³)
