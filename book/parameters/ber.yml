varies: [detectors, integer_detectors, max_doppler, snr_db, study_snr_db, max_frames, precision, sampling]
sample: {max_frames: 2, snr_db: [10], study_snr_db: 10}
cell: |-
  # The parameters. Open this cell, change any of them, and run all cells.
  import numpy as np

  M = 32  # delay bins
  N = 16  # Doppler bins
  cp_length = 3  # cyclic prefix in samples; it must cover the longest delay
  constellation = "qpsk"  # bpsk, qpsk, 16qam, 64qam or 256qam
  pulse = "rect"  # rect or rrc
  paths = 4  # paths of the random channel
  max_delay = 3  # its largest delay index
  max_doppler = [0.2, 5]  # its largest Doppler index; one case for each value
  fractional_delay = True  # False for integer delays
  fractional_doppler = True  # False for integer Doppler indices
  detectors = ["type1", "type2", "type2-averaged", "type2-damped", "mfb", "mfb-nominal"]  # run on it
  integer_detectors = ["type1", "type2", "type2-damped", "spa", "mfb"]  # run on its integer version
  exact = False  # True computes Type-II with dense matrices, not with type2-fast
  snr_db = [0, 4, 8, 12, 16, 20, 24]  # Es/N0 in dB
  study_snr_db = 16  # the SNR of the answer, and of the figure against Doppler
  target_ber = 1e-3  # the BER at which the gaps are read
  iterations = 5  # iterations of each detector
  max_frames = None  # the most frames for one point; None allocates about two minutes in all
  min_frames = 1000  # no point stops sooner, if it may have that many
  precision = 0.1  # a point stops at this relative half-width; None runs max_frames
  same_frames = True  # detectors with the same limit on frames stop together
  sampling = "importance"  # importance or plain
  fresh = False  # True computes everything anew, and uses no stored result
  parts = None  # changes for each part of a deep run; see book/sweeps
  workers = 2  # local processes
  scheduler = None  # the address of a Dask scheduler, in place of local processes
  checkpoint = None  # a directory that keeps finished work
  seed = 0  # fixes every random draw
  progress = False  # show progress bars
  output_dir = None  # a directory for tables (CSV) and figures (PDF)
answer:
  SNR (dB): '16'
  Type-I, $k_{\max} = 0.2$: 9.3×10⁻³ (9.0×10⁻³ to 9.6×10⁻³)
  Type-II damped, $k_{\max} = 0.2$: 4.5×10⁻³ (4.3×10⁻³ to 4.8×10⁻³)
  matched filter bound, $k_{\max} = 0.2$: 2.0×10⁻³ (1.9×10⁻³ to 2.2×10⁻³)
  Type-II, $k_{\max} = 0.2$: 0.019 (0.018 to 0.02)
  Type-II averaged, $k_{\max} = 0.2$: 4.8×10⁻³ (4.6×10⁻³ to 5.1×10⁻³)
  nominal bound, $k_{\max} = 0.2$: 1.1×10⁻⁴ (8.9×10⁻⁵ to 1.4×10⁻⁴)
  Type-I, $k_{\max} = 5$: 6.5×10⁻³ (6.3×10⁻³ to 6.7×10⁻³)
  Type-II damped, $k_{\max} = 5$: 1.4×10⁻³ (1.3×10⁻³ to 1.5×10⁻³)
  matched filter bound, $k_{\max} = 5$: 5.6×10⁻⁴ (5.2×10⁻⁴ to 6.0×10⁻⁴)
  Type-II, $k_{\max} = 5$: 3.8×10⁻³ (3.3×10⁻³ to 4.3×10⁻³)
  Type-II averaged, $k_{\max} = 5$: 1.5×10⁻³ (1.4×10⁻³ to 1.6×10⁻³)
  nominal bound, $k_{\max} = 5$: 1.1×10⁻⁴ (9.5×10⁻⁵ to 1.2×10⁻⁴)
