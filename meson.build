project(
  'polarsdr',
  'c',
  version: run_command(
    'sed', '-n', 's/^__version__ = "\\(.*\\)"/\\1/p', 'polarsdr/__init__.py', check: true,
  ).stdout().strip(),
  meson_version: '>=1.3',
  default_options: ['buildtype=release', 'warning_level=0'],
)
fs = import('fs')
py = import('python').find_installation(pure: false)
cc = meson.get_compiler('c')

if host_machine.system() == 'windows'
  error('polarsdr does not build on Windows itself: install it in WSL')
endif
# A 32-bit Python on a 64-bit kernel reports the kernel's machine, so ask for its pointers.
if py.get_variable('SIZEOF_VOID_P') != 8 or cc.sizeof('void *') != 8
  error('polarsdr needs a 64-bit Python and compiler. On a Raspberry Pi, install the 64-bit OS')
endif
oldest_compiler = {'gcc': '9', 'clang': '10'}.get(cc.get_id(), '0')
if cc.version().version_compare('<' + oldest_compiler)
  error('polarsdr needs GCC 9 or Clang 10 or later: set CC to one')
endif

add_project_arguments(
  '-ffp-contract=off',  # fused multiply-add would round differently on each instruction set
  '-fno-math-errno',
  '-fno-trapping-math',
  '-fno-strict-aliasing',
  '-fwrapv',
  language: 'c',
)

# The instruction sets of this kind of CPU, fastest first, with the features that each needs.
avx2 = ['avx2', 'fma', 'bmi', 'bmi2', 'popcnt']
features = {
  'x86_64': {'avx512': avx2 + ['avx512f', 'avx512bw', 'avx512dq', 'avx512vl'], 'avx2': avx2},
  'aarch64': {'neon': []},
}.get(host_machine.cpu_family(), {})
features += {'portable': []}

every_isa = []
native_isas = []
isa_args = {}
cpu_tests = {'avx512': '0', 'avx2': '0', 'neon': '0'}
foreach isa, names : features
  args = ['-DISA_@0@=1'.format(isa.to_upper())]
  tests = ['1']
  runs_here = true
  foreach name : names
    args += '-m' + name
    tests += f'__builtin_cpu_supports("@name@")'
    runs_here = runs_here and cc.has_define('__@0@__'.format(name.to_upper()), args: '-march=native')
  endforeach
  if isa == 'avx512'
    args += '-mprefer-vector-width=512'
  endif
  if runs_here
    native_isas += isa
  endif
  every_isa += isa
  isa_args += {isa: args}
  cpu_tests += {isa: '&&'.join(tests)}
endforeach

# POLARSDR_BUILD lists the sets to build, or is "all". The build folder keeps its value, since
# an editable install builds again in other environments.
wanted = run_command(
  'sh', '-c',
  '''cd "$MESON_BUILD_ROOT" && touch wanted-sets
  if [ -n "$POLARSDR_BUILD" ]; then echo "$POLARSDR_BUILD" >wanted-sets; fi
  cat wanted-sets''',
  check: true,
).stdout().to_lower().replace(',', ' ').split()
if wanted == ['all']
  isas = every_isa
elif wanted == []
  isas = [native_isas[0]]
else
  isas = wanted
endif
foreach isa : isas
  if isa not in every_isa
    error('POLARSDR_BUILD must be all, or among @0@: not @1@'.format(', '.join(every_isa), isa))
  endif
endforeach

# A kernel is translated once, and compiled once for each of its builds. A build is the suffix of
# its module's name, with its compiler arguments.
once = {'': []}
for_each_isa = {}
foreach isa : isas
  for_each_isa += {'_' + isa: isa_args[isa]}
endforeach

# An sdist cannot hold the links by which polarsdr/ reaches the two top-level folders.
foreach folder : ['blocks', 'flowgraphs']
  if not fs.is_dir('polarsdr' / folder)
    link = meson.project_source_root() / 'polarsdr' / folder
    run_command('ln', '-sf', '..' / folder, link, check: true)
  endif
endforeach

# Each package adds its kernels, as {path without .pyx: builds}, and its *_layout.py modules.
kernels = {}
layouts = []
foreach package : ['base', 'blocks', 'code', 'decoders', 'decoders/lanes', 'io', 'link', 'modem', 'stream']
  subdir('polarsdr' / package)
endforeach

# Without -S, importing a layout would start an editable install's own build.
run_command(
  py, '-SB', files('tools/kernel_declarations.py'), meson.project_build_root(), layouts,
  env: {'PYTHONPATH': meson.project_source_root()},
  check: true,
)

cython = [py, '-m', 'cython', '-3', '--depfile', '-I', '@SOURCE_ROOT@', '-I', '@BUILD_ROOT@']
foreach check : ['boundscheck', 'wraparound', 'initializedcheck', 'auto_pickle', 'binding']
  cython += ['-X', check + '=False']
endforeach
cython += ['-X', 'cdivision=True']

libm = cc.find_library('m')
foreach kernel, builds : kernels
  folder = 'polarsdr' / fs.parent(kernel)
  name = fs.name(kernel)
  translated = custom_target(
    input: folder / name + '.pyx',
    output: name + '.c',
    depfile: name + '.c.dep',
    command: [cython, '@INPUT@', '-o', '@OUTPUT@'],
  )
  foreach suffix, args : builds
    py.extension_module(
      name + suffix,
      translated,
      c_args: args + [f'-DPyInit_@name@=PyInit_@name@@suffix@'],
      include_directories: folder,
      dependencies: libm,
      install: true,
      subdir: folder,
    )
  endforeach
endforeach

# The kernels' sources stay behind, and so do polarsdr/'s links to the two top-level folders.
unshipped = ['-name', '__pycache__', '-o', '-type', 'l']
foreach pattern : ['meson.build', '*.h', '*.px[di]', '*.pyx']
  unshipped += ['-o', '-name', pattern]
endforeach
foreach folder, home : {'polarsdr': '.', 'blocks': 'polarsdr', 'flowgraphs': 'polarsdr'}
  excluded = []
  foreach path : run_command('find', folder, unshipped, check: true).stdout().split()
    excluded += fs.relative_to(path, folder)
  endforeach
  install_subdir(
    folder,
    install_dir: py.get_install_dir() / home,
    exclude_files: excluded,
    exclude_directories: excluded,
  )
endforeach
