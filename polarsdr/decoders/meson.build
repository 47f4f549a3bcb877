layouts += files('counter_layout.py')
kernels += {
  'decoders/reference/tree_walk': for_each_isa,
  'decoders/soft/flip_walk': for_each_isa,
  'decoders/soft/float_walk': for_each_isa,
  'decoders/variants/frame_facts': for_each_isa,
}
