project(
  'cyarp', 'c', 'cython',
  license: 'BSD-3-Clause',
  meson_version: '>=1.3',
  default_options: ['c_std=c11'],
)

py = import('python').find_installation(pure: false)
build_python = meson.is_cross_build() ? find_program('python3', native: true) : py

subdir('cyarp/_kernels')

skipped = ['_kernels', '__pycache__']
foreach folder : [
  '_api', '_base', '_cli', '_engine', '_engine/cross', '_io', '_io/table', '_paper', '_sources',
  '_steps', '_teams', '_uses', '_uses/deim', '_uses/nystrom', 'matlab/private',
]
  skipped += folder / '__pycache__'
endforeach
install_subdir(
  'cyarp', install_dir: py.get_install_dir(), exclude_directories: skipped,
  exclude_files: 'matlab/exact_shapes.txt',
)

# The drop-in is installed a second time, with one more file. A wheel takes each source only once,
# so these are copies.
foreach folder : ['', 'private']
  names = run_command(
    build_python, '-c', 'import os, sys; print(*sorted(os.listdir(sys.argv[1])))',
    meson.current_source_dir() / 'cyarp/matlab' / folder, check: true,
  ).stdout().split()
  foreach name : names
    if name.endswith('.m') or name.endswith('.py')
      configure_file(
        input: 'cyarp/matlab' / folder / name, output: name, copy: true, install_tag: 'python-runtime',
        install_dir: py.get_install_dir() / 'cyarp/matlab_exact' / folder,
      )
    endif
  endforeach
endforeach
py.install_sources('cyarp/matlab/exact_shapes.txt', subdir: 'cyarp/matlab_exact/private')
