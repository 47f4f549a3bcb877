layouts += files('counter_layout.py')
tree_walks = for_each_isa
foreach suffix, args : for_each_isa
  tree_walks += {'_narrow' + suffix: args + ['-DNARROW']}
endforeach
kernels += {
  'decoders/reference/quantiser': for_each_isa,
  'decoders/reference/tree_walk': tree_walks,
  'decoders/soft/flip_walk': for_each_isa,
  'decoders/soft/float_walk': for_each_isa,
  'decoders/variants/llr_statistics': for_each_isa,
}
