# The one header that is used, bitgen.h, is the same on every platform.
numpy_include = run_command(
  build_python, '-c', 'import numpy; print(numpy.get_include())', check: true,
).stdout().strip()

# From version 1.18 on, SciPy names the integer of its BLAS, which may have 64 bits.
named = 'from scipy.linalg.cython_blas cimport blas_int'
configure_file(
  input: 'blas_int.pxd.in', output: 'blas_int.pxd',
  configuration: {'BLAS_INT': meson.get_compiler('cython').compiles(named) ? named : 'ctypedef int blas_int'},
)

checked = get_option('boundscheck') ? 'True' : 'False'
cython_args = [
  '-Xlanguage_level=3', '-Xwraparound=False', '-Xcdivision=True', '-I' + meson.current_build_dir(),
  '-Xfreethreading_compatible=True',  # no kernel has state, and a generator is used under its lock
  '-Xboundscheck=' + checked, '-Xinitializedcheck=' + checked,
]

# Cython's own complex type multiplies inline; C99's calls a library routine for each product.
c_args = ['-DCYTHON_CCOMPLEX=0', '-I' + numpy_include]
c_args += meson.get_compiler('c').get_supported_arguments(
  '-ffp-contract=fast', '-ftree-vectorize', '-fvect-cost-model=dynamic',
)

# One copy of the memoryview support code, rather than one per module, halves the build time.
cython = find_program(meson.get_compiler('cython').cmd_array()[0])
shared = custom_target(
  output: '_cyutility.c',
  command: [cython, cython_args, '--generate-shared', '@OUTPUT@'],
)
py.extension_module(
  '_cyutility', shared, c_args: c_args, install: true, subdir: 'cyarp/_kernels',
)
cython_args += '--shared=cyarp._kernels._cyutility'

foreach name : ['blas', 'bound', 'core', 'dense', 'householder', 'landmarks', 'pivoted', 'pool', 'rejection', 'sketch', 'sparse']
  py.extension_module(
    name, name + '.pyx', name == 'blas' ? ['simd.c'] : [],
    cython_args: cython_args, c_args: c_args, install: true, subdir: 'cyarp/_kernels',
  )
  py.install_sources(name + '.pyi', subdir: 'cyarp/_kernels')
endforeach
py.install_sources('__init__.py', subdir: 'cyarp/_kernels')
