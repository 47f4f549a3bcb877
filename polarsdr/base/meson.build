# This kernel picks the instruction set, so it runs before one is known.
cpu_args = ['-DBUILT_ISAS="@0@"'.format(' '.join(isas))]
foreach isa, test : cpu_tests
  cpu_args += '-DHAS_@0@=(@1@)'.format(isa.to_upper(), test)
endforeach
kernels += {'base/array_stock': once, 'base/cpu': {'': cpu_args}}
