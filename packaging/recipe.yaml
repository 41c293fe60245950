# The conda packages: the program, and the Python package that brings it along. scripts/package.sh builds them.
context:
  version: ${{ env.get("STAGFLOW_VERSION") }}

recipe:
  name: stagflow
  version: ${{ version }}

source:
  path: ..

about:
  summary: Incompressible flow, heat and species by a staggered discontinuous Galerkin method, under MPI
  license: MIT OR Apache-2.0

outputs:
  - package:
      name: stagflow-program
    build:
      script: build.sh
    requirements:
      build:
        - ${{ compiler("c") }}
        - ${{ stdlib("c") }}
        - ${{ compiler("rust") }}
        - libclang
        - pkg-config
      host:
        # Unlike MPICH, it copes with more ranks than cores.
        - openmpi
        - petsc * real_*
        - hdf5 * mpi_openmpi_*
        - metis
    tests:
      - script:
          - stagflow new cylinder_steady
          - stagflow run cylinder_steady.toml
    about:
      license_file: [LICENSE-MIT, LICENSE-APACHE, crate-licences/]

  - package:
      name: stagflow
    build:
      noarch: python
      script: python -m pip install --no-deps --no-build-isolation .
    requirements:
      host: [python >=3.10, pip, hatchling >=1.27]
      # PyVista is left to the user: with VTK it would treble the download.
      run:
        - stagflow-program ==${{ version }}
        - python >=3.10
        - numpy >=1.23
        - pandas >=1.5
        - tomli >=2.4
        - tomli-w >=1.0
    about:
      license_file: [LICENSE-MIT, LICENSE-APACHE]
