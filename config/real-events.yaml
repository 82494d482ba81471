# Catalogued candidates in real strain, with a scan of the same files as their context.
# `make real-events` runs it, and prints the table of docs/validation.md.
outdir: ../results/real-events

data:
  source: files
  files:
    H1: [../../shared/real/H-H1_*.hdf5]
    L1: [../../shared/real/L-L1_*.hdf5]

segments:
  maximum_frequency: 480 # These files hold nothing above it.

candidates: ../../shared/real/events.csv
