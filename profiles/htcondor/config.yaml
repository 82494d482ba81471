# gwodds run CONFIG -- --profile htcondor --default-resources accounting_group=TAG
# Each rule states its own memory, which grows with every retry.
# See docs/how-to/use-a-cluster.md.
executor: htcondor
jobs: 200
local-cores: 2
retries: 3
latency-wait: 60
seconds-between-status-checks: 5

# A job is held when it outgrows its memory. Retry it with more, and do not wait for a release.
htcondor-held-timeout: 0
