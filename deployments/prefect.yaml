# For a site's own Prefect server and a work pool of type "process", whose workers have robustpol installed.
#
#   export ROBUSTPOL_STUDY=/srv/robustpol/study.toml ROBUSTPOL_NAME=my-study ROBUSTPOL_POOL=my-pool
#   prefect --no-prompt deploy --all --prefect-file prefect.yaml
#
# The schedules are those below: the study file's [schedule] is read by `robustpol serve` only.
name: robustpol

definitions:
  work_pool: &work_pool
    name: "{{ $ROBUSTPOL_POOL }}"
    job_variables:
      env:
        DO_NOT_TRACK: "1"
        PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY: "false"

# The code comes from the installed package, so there is nothing to fetch.
pull:
  - prefect.deployments.steps.set_working_directory:
      directory: /

# Each build step pauses the deployment that an earlier robustpol made under the name alone, if there is one.
deployments:
  - name: "{{ $ROBUSTPOL_NAME }}-refresh"
    entrypoint: robustpol.flows.refresh
    tags: [refresh]
    build:
      - robustpol.flows._renaming.pause_deployed:
          name: "{{ $ROBUSTPOL_NAME }}"
          flow: refresh
    parameters:
      study_file: "{{ $ROBUSTPOL_STUDY }}"
    schedules:
      - cron: "0 2 * * *"
        timezone: UTC
    work_pool: *work_pool

  - name: "{{ $ROBUSTPOL_NAME }}-score"
    entrypoint: robustpol.flows.score
    tags: [score]
    build:
      - robustpol.flows._renaming.pause_deployed:
          name: "{{ $ROBUSTPOL_NAME }}"
          flow: score
    parameters:
      study_file: "{{ $ROBUSTPOL_STUDY }}"
    schedules:
      # Never at the minute of a refresh, which scores too.
      - cron: "5-59/15 * * * *"
        timezone: UTC
    work_pool: *work_pool
