kernels += {
  'blocks/decoding/constant_frames': once,
  'blocks/decoding/decoding': once,
  'blocks/scaling/llr_estimator': for_each_isa,
}
