# The dependencies of pyproject.toml and its `lab` extra. tests/test_project.py fails if the two differ.
name: latentpower
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - filelock>=3.16
  - ipykernel>=6.29
  - ipython>=8.20
  - ipywidgets>=8.1
  - jinja2>=3.1
  - joblib>=1.4
  - jupyter_client>=8.6
  - jupyterlab>=4.2
  - latex2mathml>=3.77
  - matplotlib>=3.9
  - mistune>=3.0.2
  - nbclient>=0.10
  - nbformat>=5.10
  - numpy>=2.0
  - openpyxl>=3.1
  - pandas>=2.2.2
  - papermill>=2.6
  - platformdirs>=4.0
  - psutil>=6.0
  - pydantic>=2.8
  - pygments>=2.17
  - python-docx>=1.1
  - pyyaml>=6.0
  - scipy>=1.15
  - seaborn>=0.13.2
  - statsmodels>=0.14.4
  - tqdm>=4.66
  - xlrd>=2.0.1
  - pip
  - pip:
      - pyreadstat>=1.3.6  # earlier ones read rows that were deleted in SAS
      - --editable .
