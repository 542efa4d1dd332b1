name: cdid
channels: [conda-forge]
dependencies:
  - python=3.15
  - nodejs=26
  - pip
  - pip:
      - -r requirements.txt
      - -e .
