layouts += files('accounts/totals_layout.py', 'row_layout.py')
kernels += {
  'stream/accounts/totals': once,
  'stream/constant_frames': once,
  'stream/decoding': once,
  'stream/frame_table': once,
  'stream/llr_estimator': for_each_isa,
}
