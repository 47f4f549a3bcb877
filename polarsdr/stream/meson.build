layouts += files('accounts/totals_layout.py', 'row_layout.py')
kernels += {
  'stream/accounts/totals': once,
  'stream/copied_samples': once,
  'stream/frame_table': once,
}
