# In conda-forge's style. A feedstock would take its source from a released archive instead.
context:
  version: "0.4.0"

package:
  name: cyarp
  version: ${{ version }}

source:
  path: ../..

build:
  number: 0
  script: python -m pip install . -vv --no-deps --no-build-isolation
  python:
    entry_points:
      - cyarp = cyarp._cli.main:main

requirements:
  build:
    - ${{ compiler("c") }}
    - ninja
    - pkg-config
  host:
    - python
    - pip
    - meson-python >=0.18
    - cython >=3.1
    - numpy >=2.0
    - scipy >=1.15
  run:
    - python
    - numpy >=2.0
    - scipy >=1.15

tests:
  - python:
      imports:
        - cyarp
      pip_check: true
  - script:
      - cyarp demo --side 30

about:
  summary: Subset selection and interpolative decomposition by adaptive randomized pivoting
  license: BSD-3-Clause
  license_file: LICENSE
