varies: [detectors, snr_db, study_snr_db, max_frames, precision]
sample: {max_frames: 2, snr_db: [8], study_snr_db: 8}
cell: |-
  # The parameters. Open this cell, change any of them, and run all cells.
  import numpy as np

  M = 128  # delay bins (subcarriers)
  N = 32  # Doppler bins (time slots)
  cp_length = None  # cyclic prefix in samples; None for the shortest that covers the channel
  prefix = "frame"  # OTFS has one prefix for the frame, or one for each symbol as OFDM has
  constellation = "qpsk"  # bpsk, qpsk, 16qam, 64qam or 256qam
  pulse = "rect"  # rect or rrc
  rolloff = 0.25  # excess bandwidth of the rrc pulse
  pulse_span = 4  # the rrc pulse is cut off this many samples from its centre
  profile = "EVA"  # EPA, EVA, ETU, or TDL-A to TDL-E
  profile_file = None  # a file of delays and mean powers, in place of that profile
  profile_delays_ns = None  # or its delays as a list
  profile_powers_db = None  # and the mean power at each
  delay_spread_ns = None  # RMS delay spread; for the TDL profiles only
  carrier_hz = 4e9  # carrier frequency
  subcarrier_spacing_hz = 15e3  # subcarrier spacing
  speed_kmh = 500  # speed of the receiver
  wave_speed_mps = 299792458  # that of light; about 1500 for sound in water
  sinusoids = 8  # paths in each tap; with 1, a tap does not fade within a frame
  fractional_delay = True  # False rounds the profile's delays to integers
  fractional_doppler = True  # False rounds its Doppler indices
  channel_file = None  # a file of fixed paths, in physical units or bins, in place of any profile
  normalize = False  # scale that file's gains to a total power of 1
  channel_nmse = 0  # mean square error of the receiver's path gains, relative to their power
  detectors = ["ofdm-one-tap", "ofdm-lmmse", "lmmse", "type1", "type2-damped", "mfb"]  # to compare
  exact = False  # True computes Type-II with dense matrices, not with type2-fast
  snr_db = [0, 4, 8, 12, 16, 20, 24]  # Es/N0 in dB
  study_snr_db = None  # of the slider and the last table; None suits the constellation, 14 for qpsk
  coded_snr_db = None  # of the coded curves; None for 10 to 4 dB below study_snr_db
  side_studies = True  # False skips the code, the speeds and the last table
  iterations = 5  # iterations of each detector
  max_frames = None  # the most frames for one point; None fits the run into about a minute
  min_frames = 200  # no point stops sooner, if it may have that many
  precision = 0.1  # a point stops at this relative half-width; None runs max_frames
  same_frames = True  # detectors with the same limit on frames stop together
  sampling = "plain"  # plain or importance
  fresh = False  # True computes everything anew, and uses no stored result
  parts = None  # changes for each part of a deep run; see book/sweeps
  workers = 2  # local processes
  scheduler = None  # the address of a Dask scheduler, in place of local processes
  checkpoint = None  # a directory that keeps finished work
  seed = 0  # fixes every random draw
  progress = False  # show progress bars
  output_dir = None  # a directory for tables (CSV) and figures (PDF)
