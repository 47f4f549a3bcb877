layouts += files('burst/detection_layout.py', 'continuous/phase_layout.py')
kernels += {
  'modem/burst/burst_kernel': for_each_isa,
  'modem/continuous/trellises': for_each_isa,
  'modem/dsp/energy': for_each_isa,
  'modem/dsp/filters': for_each_isa,
  'modem/dsp/noise': for_each_isa,
}
