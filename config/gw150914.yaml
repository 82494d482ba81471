# GW150914 in LIGO's open data, which are downloaded from GWOSC.
outdir: ../results/gw150914
detectors: [H1, L1]

data:
  source: gwosc

candidates:
  - { name: GW150914, gps: 1126259462.4 }

context:
  span: [1126258862, 1126260062] # without it, all 4096 s of the candidate's files are scanned
