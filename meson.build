project(
  'cyarp', 'c', 'cython',
  license: 'BSD-3-Clause',
  meson_version: '>=1.3',
  default_options: ['c_std=c11'],
)

py = import('python').find_installation(pure: false)

subdir('cyarp/_kernels')

install_subdir(
  'cyarp',
  install_dir: py.get_install_dir(),
  exclude_directories: [
    '_kernels', '__pycache__', '_cli/__pycache__', '_sources/__pycache__', '_steps/__pycache__',
  ],
)
