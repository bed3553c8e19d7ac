format: jb-book
root: nbs/index
parts:
  - caption: Tour
    chapters:
      - file: nbs/tour
  - caption: Flow matching
    numbered: 1
    chapters:
      - file: nbs/flow/01_path
      - file: nbs/flow/02_mixture
      - file: nbs/flow/03_samplers
      - file: nbs/flow/04_density
  - caption: The network
    numbered: 1
    chapters:
      - file: nbs/network/01_tokens
      - file: nbs/network/02_mmdit
      - file: nbs/network/03_simulation
      - file: nbs/network/04_preparation
      - file: nbs/network/05_screening
      - file: nbs/network/06_guess
      - file: nbs/network/07_training
      - file: nbs/network/08_estimator
      - file: nbs/network/09_posterior
      - file: nbs/network/10_recipe
  - caption: Feynman-Kac
    numbered: 1
    chapters:
      - file: nbs/feynman_kac/01_engine
      - file: nbs/feynman_kac/02_target
      - file: nbs/feynman_kac/03_steering
      - file: nbs/feynman_kac/04_narrowing
      - file: nbs/feynman_kac/05_path_weights
      - file: nbs/feynman_kac/06_proposals
      - file: nbs/feynman_kac/07_bridge
      - file: nbs/feynman_kac/08_verdict
      - file: nbs/feynman_kac/09_correction
  - caption: Does it work?
    numbered: 1
    chapters:
      - file: nbs/evaluation/01_metrics
      - file: nbs/evaluation/02_slcp
      - file: nbs/evaluation/03_tasks
      - file: nbs/evaluation/04_dynamics
      - file: nbs/evaluation/05_calibration
      - file: nbs/evaluation/06_diagnosis
      - file: nbs/evaluation/07_protocol
      - file: nbs/evaluation/08_benchmark
      - file: nbs/evaluation/09_ablation
  - caption: Beta Pictoris b
    numbered: 1
    chapters:
      - file: nbs/orbits/01_kepler
      - file: nbs/orbits/02_astrometry
      - file: nbs/orbits/03_coordinates
      - file: nbs/orbits/04_prior
      - file: nbs/orbits/05_pictures
      - file: nbs/orbits/06_betapic
      - file: nbs/orbits/07_reading
      - file: nbs/orbits/08_aliases
      - file: nbs/orbits/09_fitting
      - file: nbs/orbits/10_review
      - file: nbs/orbits/11_output
      - file: nbs/orbits/12_own_planet
  - caption: Your own problem
    numbered: 1
    chapters:
      - file: nbs/own/01_worked_example
      - file: nbs/own/02_embeddings
      - file: nbs/own/03_rounds
      - file: nbs/own/04_scaling
      - file: nbs/own/05_from_sbi
  - caption: Appendix
    chapters:
      - file: nbs/appendix/api
      - file: nbs/appendix/cli
      - file: nbs/appendix/files
      - file: nbs/appendix/departures
      - file: nbs/appendix/symbols
      - file: nbs/appendix/bibliography
      - file: nbs/appendix/plumbing
        sections:
          - file: nbs/appendix/inputs
          - file: nbs/appendix/runtime
          - file: nbs/appendix/priors
          - file: nbs/appendix/workers
          - file: nbs/appendix/simulators
          - file: nbs/appendix/optimizer
          - file: nbs/appendix/results
          - file: nbs/appendix/plots
          - file: nbs/appendix/tables
          - file: nbs/appendix/epochs
          - file: nbs/appendix/tasks
          - file: nbs/appendix/catalogue
          - file: nbs/appendix/book
