project(
  'cyarp', 'c', 'cython',
  license: 'BSD-3-Clause',
  meson_version: '>=1.3',
  default_options: ['c_std=c11'],
)

py = import('python').find_installation(pure: false)

subdir('cyarp/_kernels')

skipped = ['_kernels', '__pycache__']
foreach folder : [
  '_api', '_base', '_cli', '_drivers', '_io', '_sources', '_steps', '_steps/fit', '_steps/refine',
  '_steps/select', '_steps/sketch', '_teams',
]
  skipped += folder / '__pycache__'
endforeach
install_subdir('cyarp', install_dir: py.get_install_dir(), exclude_directories: skipped)
