format: jb-book
root: book/intro
parts:
  - caption: Start here
    chapters:
      - file: book/paper_figures
      - file: book/lab
      - file: book/run
  - caption: The paper
    numbered: 1
    chapters:
      - file: book/system_model
      - file: book/detectors
      - file: book/bias
      - file: book/state_evolution
      - file: book/convergence
      - file: book/ber
      - file: book/claims
  - caption: Beyond the paper
    numbered: 1
    chapters:
      - file: book/memory
      - file: book/theory
      - file: book/optimum
      - file: book/your_link
      - file: book/pilots
      - file: book/your_detector
      - file: book/coding
  - caption: Reference
    chapters:
      - file: book/reference/glossary
      - file: book/reference/notation
      - file: book/reference/equations
      - file: book/reference/assumptions
      - file: book/reference/verdicts
      - file: book/reference/rerunning
      - file: book/reference/sweeps
      - file: book/reference/channels
      - file: book/reference/detector-names
      - file: book/reference/frames
      - file: book/reference/extending
      - file: book/reference/recipes
      - file: book/reference/api
      - file: book/reference/performance
      - file: book/reference/chapters
      - file: book/reference/bibliography
