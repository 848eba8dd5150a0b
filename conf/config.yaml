# docs/reference/studies.md explains every key.
defaults:
  - schema
  - _self_
  - study: paper
  - dgp: null
  - backend: local
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

seed: 13020262  # the paper's arXiv number
replications: null  # null: each study's own
levels: null
n_jobs: -1  # all cores
out: null
cache: .calpha-cache
redraw: false
replay: null
dry_run: false

hydra:
  output_subdir: null
  job:
    name: calpha-sim
  run:
    dir: .
  sweep:
    dir: ${sweep_folder:}
    subdir: ${hydra.job.num}
  help:
    template: |
      calpha-sim [OVERRIDE ...]: simulation studies of Gu's (2016) C(alpha) tests.

      With no override it rebuilds the paper into results/ and figures/.

        study=NAME             another study         study.grid.KEY=[...]  the values of an axis
        dgp=NAME               another design        replications=, seed=, levels=[...], n_jobs=
        out=DIR                where to write        cache=DIR, cache=null
        redraw=true            reports only          dry_run=true          what a run would do
        mcse=0.005             precision, not a count
        --cfg job, --multirun, --config-dir DIR, --version

      The N for a power: calpha-sim study=panel_table T=20 solve=N solve.between=20,2000 solve.power=0.8
      On your own data: calpha-sim study=from_data dgp.model=poisson dgp.data=FILE 'dgp.formula=y ~ x'

      $APP_CONFIG_GROUPS
