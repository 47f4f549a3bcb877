layouts += files('program_layout.py')

# GCC spends a third of the portable walkers' build on alias queries that gain them no speed.
fewer_alias_queries = []
if cc.get_id() == 'gcc'
  fewer_alias_queries = cc.get_supported_arguments(
    '--param=sccvn-max-alias-queries-per-access=50',
    '--param=ipa-max-aa-steps=1000',
    '--param=dse-max-alias-queries-per-store=32',
  )
endif

# The walker has a build for each width of program_layout.py, which routes.py picks from.
walkers = {}
long_walkers = {}
foreach isa : isas
  walker_args = isa_args[isa]
  if isa == 'avx512'  # it speeds up the walkers on Zen 5 too, but slows rate recovery there
    walker_args += '-mtune=icelake-server'
  endif
  foreach width : [32, 16, 8, 4, 2, 1]
    args = walker_args + [f'-DLIST_SIZE=@width@']
    if isa == 'portable'
      args += fewer_alias_queries
    endif
    paired = isa == 'avx512' and width in [4, 8, 16, 32]
    if paired
      walkers += {f'_@width@_paired_@isa@': args + ['-DPAIRED=1', '-DWHOLE_FRAMES=1']}
    endif
    whole_frames = (not paired).to_int()
    walkers += {f'_@width@_@isa@': args + ['-DPAIRED=0', f'-DWHOLE_FRAMES=@whole_frames@']}
  endforeach
  long_walkers += {f'_@isa@': walker_args + ['-DLIST_SIZE=32', '-DPAIRED=0', '-DWHOLE_FRAMES=0']}
endforeach

kernels += {
  'decoders/lanes/lane_walker': walkers,
  'decoders/lanes/long_walker': long_walkers,
  'decoders/lanes/lane_kernel': for_each_isa,
}
