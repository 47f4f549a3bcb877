layouts += files('program_layout.py')

# The walker has a build for each width of program_layout.py, which lane_engine.py picks from.
walkers = {}
foreach isa : isas
  foreach width : [128, 64, 32, 16, 8, 4, 2, 1]
    args = isa_args[isa] + [f'-DLIST_SIZE=@width@']
    if isa == 'portable' and width > 32
      args += '-O1'  # unrolled in plain C, these would take minutes to compile
    endif
    paired = isa == 'avx512' and width in [4, 8, 16, 32]
    if paired
      walkers += {f'_@width@_paired_@isa@': args + ['-DPAIRED=1', '-DWHOLE_FRAMES=1']}
    endif
    whole_frames = (width <= 32 and not paired).to_int()
    walkers += {f'_@width@_@isa@': args + ['-DPAIRED=0', f'-DWHOLE_FRAMES=@whole_frames@']}
  endforeach
endforeach

kernels += {'decoders/lanes/lane_walker': walkers, 'decoders/lanes/lane_kernel': for_each_isa}
