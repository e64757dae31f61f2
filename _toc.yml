format: jb-book
root: book/index
parts:
  - caption: The paper, recomputed
    chapters:
      - file: book/transfer-operators
      - file: book/flux
      - file: book/measures
      - file: book/organizers
      - file: book/double-gyre
      - file: book/cavity
      - file: book/bump
      - file: book/discretization
      - file: book/scorecard
  - caption: Your own mixer
    chapters:
      - file: book/trust
      - file: book/error-bars
      - file: book/design
      - file: book/optimise
      - file: book/data
      - file: book/elements
      - file: book/tanks
      - file: book/reactions
      - file: book/sets
      - file: book/classics
  - caption: Reference
    chapters:
      - file: book/glossary
      - file: book/api
        sections:
          - file: book/api-flows
          - file: book/api-data
          - file: book/api-chains
          - file: book/api-passages
          - file: book/api-measures
          - file: book/api-reactions
          - file: book/api-studies
          - file: book/api-plots
      - file: book/layout
      - file: book/batch
      - file: book/formats
      - file: book/limits
      - file: book/methods
      - file: book/performance
      - file: book/bibliography
